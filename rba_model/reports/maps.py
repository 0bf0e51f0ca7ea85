"""A map of a plan's sites, and of the targets that its worst case leaves out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Flags, Floats
from ..errors import UnsupportedError
from ..models.bipartite import Bipartite
from ..models.model import Model, units_on
from .figures import number
from .records import Figures
from .words import problem_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A target is drawn as reached from this chance on.
_REACHED = 0.5
# The targets' dots cover about this many square points in all, and each has an area in this range.
_INK = 14_000
_SMALLEST_DOT = 1.0
_LARGEST_DOT = 150.0
_MOST_VECTOR_DOTS = 2_000  # more are drawn as one picture, to keep a page small
_LEGEND_DOT = 30


def mapped_model(result: Figures) -> Bipartite | None:
    """A model of the problem that knows where its sources and targets are."""
    models = problem_of(result).profile.models
    return next((m for m in models if isinstance(m, Bipartite) and m._places), None)


def _chances(result: Figures, model: Model, on: Bipartite) -> Floats:
    """For each target of the mapped model, the chance that the plan reaches it under `model`."""
    x = units_on(model.sources, result.allocation.index, result.allocation.to_numpy(float))
    if isinstance(model, Bipartite):  # a target whose weight has fallen to 0 is still reached
        model = model._reweighted(np.ones(len(model.targets)))
    table = model._among(x, None)
    chances: Floats = (
        (table["influence"] / table["weight"]).reindex(on.targets).fillna(0).to_numpy()
    )
    return chances


def site_map(ax: Axes, result: Figures) -> None:
    model = mapped_model(result)
    if model is None or model._places is None:
        raise UnsupportedError("A map needs a model from Bipartite.from_coordinates.")
    places = model._places
    # Demand may have moved in the worst case.
    weights = result.worst_case._target_weights().reindex(model.targets).fillna(0).to_numpy()
    areas = np.clip(_INK * weights / (weights.sum() or 1.0), _SMALLEST_DOT, _LARGEST_DOT)

    def draw_targets(chosen: Flags, colour: str, label: str) -> None:
        if chosen.any():
            east, north = places.targets[chosen].T
            ax.scatter(
                east,
                north,
                areas[chosen],
                colour,
                linewidths=0,
                label=f"{label}: {number(weights[chosen].sum(), 4)}",
                rasterized=len(weights) > _MOST_VECTOR_DOTS,
            )

    def draw_sites(chosen: Flags, marker: str, colour: str, label: str) -> None:
        if chosen.any():
            east, north = places.sites[chosen].T
            ax.scatter(east, north, 70, colour, marker=marker, edgecolors="white", label=label)

    usual = _chances(result, model, model)
    worst = _chances(result, result.worst_case, model)
    is_kept = worst >= _REACHED
    is_lost = ~is_kept & (usual >= _REACHED)
    is_sure = np.isin([usual, worst], (0, 1)).all()
    reached = "covered" if is_sure else "likely reached"
    lost = "lost" if is_sure else "likely missed"
    draw_targets(is_kept, "#8fb4dc", f"{reached} in the worst case")
    draw_targets(is_lost, "#e08a2e", f"{lost} in the worst case")
    draw_targets(~is_kept & ~is_lost, "#a9adb3", f"never {reached}")

    is_open = result.allocation.reindex(model.sources).to_numpy() > 0
    is_down = model.sources.isin(result.details.get("failed", []))
    draw_sites(is_open & ~is_down, "^", "#14365c", "site in use")
    draw_sites(is_down, "X", "#b3372f", "site that fails")

    # A degree of longitude is shorter than one of latitude, by the cosine of the latitude.
    latitude = np.radians(places.targets[:, 1].mean()) if places.geographic else 0.0
    ax.set_aspect(1 / max(np.cos(latitude), 0.05), adjustable="datalim")
    if places.geographic:
        ax.set(xlabel="longitude", ylabel="latitude")
    ax.locator_params(nbins=4)
    ax.set_title("The sites, and what they cover", loc="left")
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.2,
        frameon=False,
        ncols=1 + (ax.figure.get_figwidth() > 5),
    )
    for handle in legend.legend_handles:
        handle.set_sizes([_LEGEND_DOT])
