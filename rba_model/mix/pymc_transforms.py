"""PyMC-Marketing's built-in adstocks and saturations."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats
from .fit import refuse
from .line_curves import LineCurves

TOOL = "PyMC-Marketing"
# A transform's parameter, as draws × lines.
Parameter = Callable[[str], Floats]
# From its parameters: the weight, the curve's family, and that family's arguments.
_SATURATIONS: dict[str, Callable[[Parameter], tuple[Any, ...]]] = {
    "logistic": lambda p: (p("beta"), "tanh", p("lam") / 2),
    "inversescaledlogistic": lambda p: (p("beta"), "tanh", np.log(3) / p("lam") / 2),
    "tanh": lambda p: (p("b"), "tanh", 1 / (p("b") * p("c"))),
    "tanhbaselined": lambda p: (
        np.where(p("beta") * p("gain") == 0, 0.0, p("beta") * p("gain") * p("x0") / p("r")),
        "tanh",
        np.arctanh(p("r")) / p("x0"),
    ),
    "michaelismenten": lambda p: (p("alpha"), "hill", p("lam"), np.ones_like(p("lam"))),
    "hill": lambda p: (p("beta"), "hill", p("kappa"), p("slope")),
    "hillsigmoid": lambda p: (p("sigma"), "sigmoid", p("beta"), p("lam")),
    "root": lambda p: (p("beta"), "power", p("alpha")),
    "log": lambda p: (p("beta"), "logarithm"),
    "no": lambda p: (p("beta"), "power", np.ones_like(p("beta"))),
}


def _kind(transform: dict[str, Any]) -> str:
    """The same word for a built-in transform in every release; anyone else's keeps its own name."""
    name = str(transform.get("lookup_name") or transform.get("__type__"))
    if "." in name and not name.startswith("pymc_marketing."):
        return name
    return re.sub("adstock|saturation|_", "", name.rpartition(".")[2].lower())


def weights_and_curves(
    saturation: dict[str, Any], parameter: Parameter
) -> tuple[Floats, LineCurves]:
    if _kind(saturation) not in _SATURATIONS:
        raise refuse(TOOL, f"the custom saturation {_kind(saturation)!r}")
    with np.errstate(divide="ignore", invalid="ignore"):
        weight, family, *arguments = _SATURATIONS[_kind(saturation)](parameter)
    # A masked prior leaves exact zeros. These two families are level at a rate of 0.
    idle = weight == 0
    if family in ("tanh", "sigmoid"):
        idle = idle | (arguments[0] == 0)
    arguments = [np.where(idle, 1.0, argument) for argument in arguments]
    # Any other shape parameter of 0 makes a step. Only a sigmoid's middle may lie anywhere.
    shapes = np.array(arguments[:1] if family == "sigmoid" else arguments)
    if not (np.isfinite(shapes) & (shapes > 0)).all():
        raise refuse(TOOL, "a saturation whose shape parameters are not all above 0")
    return np.where(idle, 0.0, weight), LineCurves([family] * weight.shape[1], arguments)


def lag_weights(adstock: dict[str, Any], parameter: Parameter, weight: Floats) -> Floats:
    """Draws × lines × lags."""
    if _kind(adstock) == "no":
        return np.ones((*weight.shape, 1))
    if adstock.get("mode", "After") != "After":
        raise refuse(TOOL, f"an adstock that looks ahead (mode {adstock['mode']})")
    with np.errstate(divide="ignore", invalid="ignore"):
        lags = _raw_lags(adstock, lambda name: parameter(name)[..., None])
        if adstock.get("normalize", True):
            lags = lags / lags.sum(axis=-1, keepdims=True)
    # Where a line has no effect, its masked parameters need not make sense.
    return np.where(weight[..., None] == 0, np.nan_to_num(lags, posinf=0.0), lags)


def _raw_lags(adstock: dict[str, Any], p: Parameter) -> Floats:
    kind = _kind(adstock)
    lag = np.arange(adstock["l_max"])
    halving = adstock.get("parametrization") == "halflife"
    lags: Floats
    if kind == "geometric":
        alpha = 0.5 ** (1 / p("halflife")) if halving else p("alpha")
        lags = alpha**lag
    elif kind == "delayed":
        alpha = 0.5 ** (1 / p("halflife") ** 2) if halving else p("alpha")
        lags = alpha ** ((lag - p("theta")) ** 2)
    elif kind == "binomial":
        lags = (1 - lag / (len(lag) + 1)) ** (1 / p("alpha") - 1)
    elif kind == "weibullpdf":
        lags = (lag + 1.0) ** (p("k") - 1) * np.exp(-(((lag + 1) / p("lam")) ** p("k")))
        lags = (lags - lags.min(axis=-1, keepdims=True)) / np.ptp(lags, axis=-1, keepdims=True)
    elif kind == "weibullcdf":
        if "lookup_name" in adstock:  # releases that go by lookup names have one weight more
            lag = np.arange(len(lag) + 1)
        lags = np.exp(-np.cumsum((lag / p("lam")) ** p("k"), axis=-1))
    else:
        raise refuse(TOOL, f"the custom adstock {kind!r}")
    return lags
