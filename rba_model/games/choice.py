"""Which game an influence calls for, and which options it takes."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..influence.model import Model
from ..influence.network import Network
from ..uncertainty.base import EdgeSet, UncertaintySet
from ..uncertainty.box import Box
from ..uncertainty.budgeted import Budgeted
from ..uncertainty.finite import Finite
from ..uncertainty.hyperparametric import Hyperparametric
from .adversarial import Adversarial, Opposition
from .game import Game, Setting
from .listed import Listed
from .sampling import Sampling
from .searched import EndpointGame, ThetaGame

Influence = Model | UncertaintySet


def models_of(influence: Influence) -> list[Model]:
    """The models that an influence is made of or built on."""
    if isinstance(influence, Finite):
        return list(influence._models.values())
    return [influence.model if isinstance(influence, EdgeSet) else influence]  # type: ignore[list-item]


def option_names(influence: Influence) -> list[str]:
    if isinstance(influence, Budgeted):
        return [option.name for option in fields(Opposition)]
    sampled = any(isinstance(model, Network) for model in models_of(influence))
    return [option.name for option in fields(Sampling)] if sampled else []


def game_for(influence: Influence, setting: Setting, options: dict[str, Any]) -> Game:
    if isinstance(influence, Budgeted):
        return Adversarial(setting, influence, Opposition(**options))
    sampling = Sampling(**options)
    if isinstance(influence, Hyperparametric):
        return ThetaGame(setting, influence, sampling)
    if isinstance(influence, Box):
        if setting.optimum:
            return EndpointGame(setting, influence, sampling)
        return Listed(setting, {None: influence._lowest}, sampling, influence._nominal())
    if isinstance(influence, Finite):
        return Listed(setting, influence._models, sampling)
    return Listed(setting, {None: models_of(influence)[0]}, sampling)
