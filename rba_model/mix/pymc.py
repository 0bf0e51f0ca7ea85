"""A model of PyMC-Marketing, from its inference data."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import some_of
from .fit import Fit, refuse
from .pymc_additive import check_additive
from .pymc_saved import SavedModel
from .pymc_transforms import TOOL, lag_weights, weights_and_curves

# A channel with such a name is counted in impressions, clicks or the like.
_NOT_MONEY = re.compile(
    r"impr|click|(?<![a-z])(imps?|[gt]rps?|views?|reach)(?![a-z])", re.IGNORECASE
)
# In this many draws, our contributions must match the tool's. They may differ by a share of the
# line's largest contribution, plus a share of the outcome's scale.
_CHECKED_DRAWS = 3
_RELATIVE_TOLERANCE = 1e-4
_ABSOLUTE_TOLERANCE = 1e-9


def _spend(saved: SavedModel) -> tuple[Floats, list[str]]:
    """By date and line, NaN where it is not known; and a note on what was assumed."""
    channels = saved.labels["channel"]
    if "channel_spend" in saved.constants:
        spend = saved.by_line(saved.constants["channel_spend"], "date")
        # The tool gives the price 1 to a channel that its table lacks, whatever its units are.
        prices = saved.setting("cost_per_unit") or {"columns": channels}
        unpriced = [channel for channel in channels if channel not in prices["columns"]]
    else:
        spend = saved.media.copy()
        unpriced = channels
    not_money = [channel for channel in unpriced if _NOT_MONEY.search(str(channel))]
    spend[:, [line[0] in not_money for line in saved.lines]] = np.nan
    taken_as_money = [channel for channel in unpriced if channel not in not_money]
    if not taken_as_money:
        return spend, []
    return spend, [
        f"The model holds no spend for {some_of(taken_as_money)}, so that data is taken to be in "
        "money unless you give prices."
    ]


def _past_contribution(fit: Fit, draw: int, line: int, lags: Floats) -> Floats:
    """What a line added to the outcome on each date. `lags` are its own, in this draw."""
    curve = fit.curves.curve(draw, line)
    media = fit.media[:, line] / fit.scale[line]
    if fit.saturates_first:
        effect = np.convolve(curve(media), lags)[: len(media)]
    else:
        effect = curve(np.convolve(media, lags)[: len(media)])
    contribution: Floats = fit.weight[draw, line] * effect
    return contribution


def _check_against_the_tool(fit: Fit, saved: SavedModel, target_scale: Floats) -> None:
    """The tool stores what it computed for the past, so a misreading cannot pass in silence."""
    stem = "baseline_channel_contribution" if fit.multiplier else "channel_contribution"
    names = [name for name in (stem, stem + "s") if name in saved.posterior]  # plural up to 0.13
    if not names:
        return
    lags = fit.lags(len(fit.dates))
    for draw in range(min(_CHECKED_DRAWS, saved.posterior.sizes["draw"])):
        stored = saved.by_line(saved.posterior[names[0]].isel(chain=0, draw=draw), "date")
        for line, theirs in enumerate(stored.T * target_scale[:, None]):
            ours = _past_contribution(fit, draw, line, lags[draw, line])
            error = np.abs(ours - theirs).max()
            tolerance = (
                _RELATIVE_TOLERANCE * np.abs(theirs).max()
                + _ABSOLUTE_TOLERANCE * target_scale[line]
            )
            if not error <= tolerance:  # NaN fails too
                channel = fit.lines[line][0]
                raise refuse(
                    TOOL, f"contributions of {channel} that its built-in transforms do not give"
                )


def read_pymc(tree: Any) -> Fit:
    saved = SavedModel(tree)
    notes_on_effects = check_additive(saved)
    saturation = saved.setting("saturation")
    weight, curves = weights_and_curves(saturation, saved.parameters(saturation))
    adstock = saved.setting("adstock")
    lags = lag_weights(adstock, saved.parameters(adstock), weight)
    scale, target_scale = saved.scales()
    spend, notes_on_spend = _spend(saved)

    def multiplier(dates: slice) -> Floats:
        by_date = saved.posterior["media_temporal_latent_multiplier"]
        return saved.by_line(by_date.isel(date=dates).mean("date"), "chain", "draw")

    fit = Fit(
        tool=TOOL,
        outcome=str(saved.attributes.get("target_column", "y")),
        lines=saved.lines,
        dims={dim: labels for dim, labels in saved.labels.items() if dim != "channel"},
        dates=saved.dates,
        media=saved.media,
        spend=spend,
        scale=np.where(scale == 0, np.inf, scale),  # the tool counts a channel with no data as 0
        weight=weight * target_scale,
        curves=curves,
        lags=lambda count: lags[..., :count],
        longest_lag=lags.shape[-1] - 1,
        saturates_first=not saved.setting("adstock_first", True),
        multiplier=multiplier if saved.setting("time_varying_media") else None,
        notes=notes_on_spend + notes_on_effects,
    )
    _check_against_the_tool(fit, saved, target_scale)
    return fit
