"""PyMC-Marketing's built-in adstocks and saturations."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from .fit import refuse
from .line_curves import LineCurves

TOOL = "PyMC-Marketing"
# A transform's parameter, as draws × lines.
Parameter = Callable[[str], Floats]


class _Saturation(NamedTuple):
    """weight · curve(z), for a family of `LineCurves`. Each array is draws × lines."""

    weight: Floats
    family: str
    arguments: list[Floats]


def _kind(transform: dict[str, Any]) -> str:
    """The same word for a built-in transform in every release; anyone else's keeps its own name."""
    name = str(transform.get("lookup_name") or transform.get("__type__"))
    if "." in name and not name.startswith("pymc_marketing."):
        return name
    return re.sub("adstock|saturation|_", "", name.rpartition(".")[2].lower())


def _saturation(kind: str, parameter: Parameter) -> _Saturation:
    """One of the tool's saturations, written as one of our curves."""
    if kind == "logistic":
        # (1 − exp(−u)) / (1 + exp(−u)) = tanh(u / 2)
        return _Saturation(parameter("beta"), "tanh", [parameter("lam") / 2])
    if kind == "inversescaledlogistic":
        return _Saturation(parameter("beta"), "tanh", [np.log(3) / parameter("lam") / 2])
    if kind == "tanh":
        top = parameter("b")
        return _Saturation(top, "tanh", [1 / (top * parameter("c"))])
    if kind == "tanhbaselined":
        gain = parameter("beta") * parameter("gain")
        baseline = parameter("x0")
        share_of_top = parameter("r")  # at the baseline
        top = np.where(gain == 0, 0.0, gain * baseline / share_of_top)
        return _Saturation(top, "tanh", [np.arctanh(share_of_top) / baseline])
    if kind == "michaelismenten":
        top = parameter("alpha")
        half = parameter("lam")
        return _Saturation(top, "hill", [half, np.ones_like(half)])
    if kind == "hill":
        return _Saturation(parameter("beta"), "hill", [parameter("kappa"), parameter("slope")])
    if kind == "hillsigmoid":
        return _Saturation(parameter("sigma"), "sigmoid", [parameter("beta"), parameter("lam")])
    if kind == "root":
        return _Saturation(parameter("beta"), "power", [parameter("alpha")])
    if kind == "log":
        return _Saturation(parameter("beta"), "logarithm", [])
    if kind == "no":
        weight = parameter("beta")
        return _Saturation(weight, "power", [np.ones_like(weight)])
    raise refuse(TOOL, f"the custom saturation {kind!r}")


def weights_and_curves(
    saturation: dict[str, Any], parameter: Parameter
) -> tuple[Floats, LineCurves]:
    """Each line's weight, as draws × lines, and its curve."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weight, family, arguments = _saturation(_kind(saturation), parameter)
    # A masked prior leaves exact zeros. These two families are level at a rate of 0.
    idle = weight == 0
    if family in ("tanh", "sigmoid"):
        rate = arguments[0]
        idle = idle | (rate == 0)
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


def _raw_lags(adstock: dict[str, Any], parameter: Parameter) -> Floats:
    """The weights before they are normalised. Here a parameter is draws × lines × 1."""
    kind = _kind(adstock)
    lag = np.arange(adstock["l_max"])
    by_half_life = adstock.get("parametrization") == "halflife"
    lags: Floats
    if kind == "geometric":
        alpha = 0.5 ** (1 / parameter("halflife")) if by_half_life else parameter("alpha")
        lags = alpha**lag
    elif kind == "delayed":
        alpha = 0.5 ** (1 / parameter("halflife") ** 2) if by_half_life else parameter("alpha")
        lags = alpha ** ((lag - parameter("theta")) ** 2)
    elif kind == "binomial":
        lags = (1 - lag / (len(lag) + 1)) ** (1 / parameter("alpha") - 1)
    elif kind == "weibullpdf":
        shape = parameter("k")
        scale = parameter("lam")
        density = (lag + 1.0) ** (shape - 1) * np.exp(-(((lag + 1) / scale) ** shape))
        lowest = density.min(axis=-1, keepdims=True)
        lags = (density - lowest) / np.ptp(density, axis=-1, keepdims=True)
    elif kind == "weibullcdf":
        if "lookup_name" in adstock:  # releases that go by lookup names have one weight more
            lag = np.arange(len(lag) + 1)
        lags = np.exp(-np.cumsum((lag / parameter("lam")) ** parameter("k"), axis=-1))
    else:
        raise refuse(TOOL, f"the custom adstock {kind!r}")
    return lags
