"""Whether the media act on a PyMC-Marketing model's outcome only as a sum over its channels."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..base.checks import some_of
from .fit import refuse
from .pymc_saved import SavedModel
from .pymc_transforms import TOOL

# Likelihoods whose `mu` is their mean, or lies at a fixed distance from it. LogNormalPrior is one,
# unlike LogNormal, whose `mu` is a logarithm.
_ADDITIVE = {
    "AsymmetricLaplace",
    "Beta",
    "Censored",
    "Gamma",
    "Gumbel",
    "InverseGamma",
    "Laplace",
    "Logistic",
    "LogNormalPrior",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "SkewNormal",
    "StudentT",
    "TruncatedNormal",
    "Wald",
}
_CUT_OFF = {"TruncatedNormal", "Censored"}

_EFFECTS_OF_TIME = ("FourierEffect", "LinearTrendEffect", "EventAdditiveEffect")
_EFFECTS_OF_DATA = ("ControlMuEffect", "MediaMuEffect")
# Two series are the same media, in any units, if the cosine between them is this close to 1.
_PARALLEL = 1e-9

_CORE_VARIABLE = re.compile(
    r"(baseline_)?channel_contribution|(control|fourier|yearly_seasonality|total|total_media)"
    r"_contribution|intercept|gamma_(control|fourier)|media_|(y|mu)(_|$)"
)
# The first group is the effect's own prefix.
_EFFECT_VARIABLE = re.compile(r"(.+?)(_total_effect|_effect|(_effect)?_contributions?)")
# The constants by which the built-in Fourier, trend and event effects show themselves.
_CONSTANTS_OF_TIME = ("_day", "_t", "_start_diff")


def check_additive(saved: SavedModel) -> list[str]:
    """Refuse a model that is not. The notes say what is left out of one that is."""
    link = saved.attributes.get("link", "identity")
    if link != "identity":
        raise refuse(TOOL, f"a {link} link")
    notes = _check_likelihood(saved.setting("model_config", {}).get("likelihood"))
    effects = saved.setting("mu_effects", [])
    for effect in effects:
        notes += _check_effect(saved, effect)
    if not effects:
        notes += _check_unlisted_effects(saved)
    return notes


def _distributions(likelihood: Any) -> list[str]:
    """Its name, and the names of those that it wraps."""
    if not isinstance(likelihood, dict):
        return []
    keys = ("dist", "distribution", "special_prior", "class", "__type__")
    names = [likelihood[key] for key in keys if isinstance(likelihood.get(key), str)]
    wrapped = [likelihood.get(key) for key in ("data", "dist", "distribution")]
    inner_names = [name for inner in wrapped for name in _distributions(inner)]
    return [name.rpartition(".")[2] for name in names[:1]] + inner_names


def _check_likelihood(likelihood: Any) -> list[str]:
    names = set(_distributions(likelihood))
    others = names - _ADDITIVE
    if others:
        raise refuse(TOOL, f"a {min(others)} likelihood, under which its channels do not add up")
    if names & _CUT_OFF:
        return [
            "The model's likelihood is truncated or censored. The figures are the channels' "
            "contributions before that, so near its limits the outcome moves by less."
        ]
    return []


def _check_effect(saved: SavedModel, effect: dict[str, Any]) -> list[str]:
    path = str(effect.get("__type__") or effect.get("class"))
    name = path.rpartition(".")[2]
    built_in = "." not in path or path.startswith("pymc_marketing.")
    if built_in and name in _EFFECTS_OF_TIME:
        return []
    variables = effect.get("data_vars")
    if not (built_in and name in _EFFECTS_OF_DATA and variables):
        raise refuse(TOOL, f"the effect {path} in mu_effects, through which media may enter")
    repeated = [variable for variable in variables if _is_a_channel(saved, variable)]
    if repeated:
        raise refuse(
            TOOL, f"a {name} in mu_effects, through which its channels act again as {repeated[0]}"
        )
    if name == "MediaMuEffect":
        return [
            f"The media in {some_of(variables)} have an effect of their own, and are not planned."
        ]
    return []


def _is_a_channel(saved: SavedModel, variable: str) -> bool:
    """Whether these data repeat the main channels' media, by their name or by their values."""
    channels = saved.labels["channel"]
    if variable in ("channel_data", "_channel", *channels):
        return True
    if variable not in saved.constants or "date" not in saved.constants[variable].dims:
        return False
    date_count = len(saved.dates)
    series = saved.constants[variable].transpose("date", ...).values.reshape(date_count, -1)
    # The data may repeat one line, or the total of a channel, of a geo or of all the media.
    by_channel = saved.media.reshape(date_count, len(channels), -1)
    totals = [by_channel.sum(axis=2), by_channel.sum(axis=1), by_channel.sum(axis=(1, 2))]
    media = np.column_stack([saved.media, *totals])
    lengths = np.outer(np.linalg.norm(media, axis=0), np.linalg.norm(series, axis=0))
    parallel = (lengths > 0) & (media.T @ series >= (1 - _PARALLEL) * lengths)
    return bool(parallel.any())


def _check_unlisted_effects(saved: SavedModel) -> list[str]:
    """Before 0.18 `mu_effects` is not saved, and only the posterior's variables show them."""
    prefixes = [saved.setting(name)["prefix"] for name in ("adstock", "saturation")]
    prefixes.append(str(saved.attributes.get("target_column", "y")) + "_")
    unknown = [
        name
        for name in map(str, saved.posterior.data_vars)
        if not (_CORE_VARIABLE.match(name) or name.startswith(tuple(prefixes)))
    ]
    has_effect_of_time = False
    other_effects = []
    for name in unknown:
        match = _EFFECT_VARIABLE.fullmatch(name)
        if match is None:
            continue
        effect_prefix = match[1]
        if any(effect_prefix + suffix in saved.constants for suffix in _CONSTANTS_OF_TIME):
            has_effect_of_time = True
        else:
            other_effects.append(name)
    if other_effects and "mu_effects" not in saved.attributes:
        raise refuse(TOOL, f"the added effect {other_effects[0]}, through which media may enter")
    # The built-in effects have parameters under any names, which cannot be told from others.
    unexplained = other_effects if has_effect_of_time else unknown
    if unexplained:
        return [
            f"The posterior has variables that are not the tool's own: {some_of(unexplained)}. "
            "If the media act through them too, that is not counted."
        ]
    return []
