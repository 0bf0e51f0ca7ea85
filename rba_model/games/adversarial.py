"""Ellipsoids, D-norm sets and separable sets, against one of the adversaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..adversaries.attack import Attack
from ..adversaries.decomposition import Decomposition
from ..adversaries.frank_wolfe import FrankWolfe
from ..adversaries.sfm import Sfm
from ..arrays import Floats
from ..checks import amount, count
from ..compiled.scenarios import Scenarios
from ..errors import InputError, UnsupportedError, unknown
from ..influence.model import Model
from ..uncertainty.budgeted import Budgeted
from ..uncertainty.dnorm import DNorm
from ..uncertainty.ellipsoid import Ellipsoid
from .game import Game, Setting, Verdict

ADVERSARIES = ("decomposition", "sfm", "frank_wolfe")


@dataclass(frozen=True)
class Opposition:
    """The options of a set with an adversary."""

    adversary: str | None = None
    tolerance: float | None = None
    delta: float | None = None
    branches: int = 40

    def __post_init__(self) -> None:
        if self.adversary not in (None, *ADVERSARIES):
            raise unknown("adversary", self.adversary, ADVERSARIES)
        for name in ("tolerance", "delta"):
            if getattr(self, name) is not None:
                amount(getattr(self, name), name, positive=True)
        count(self.branches, "branches", 0)


class Adversarial(Game):
    gap_share = 0.5

    def __init__(self, setting: Setting, uncertainty: Budgeted, options: Opposition) -> None:
        super().__init__(setting)
        self.uncertainty = uncertainty
        self.name = options.adversary or (
            "decomposition" if isinstance(uncertainty, DNorm | Ellipsoid) else "sfm"
        )
        self._attack: Callable[[Floats, float], Attack]
        self._rough_attack: Callable[[Floats, float], Attack] | None = None
        least = 1e-9
        if self.name == "sfm":
            self._attack = Sfm(uncertainty, setting.clock, options.delta, options.branches)
            self._rough_attack = Sfm(
                uncertainty, setting.clock, options.delta, min(options.branches, 7)
            )
            least = 2e-4  # a grid cannot do much better
        elif options.delta is not None:
            raise InputError(
                f"delta is the grid step of adversary 'sfm', but the adversary is {self.name!r}."
            )
        elif isinstance(uncertainty, DNorm | Ellipsoid):
            self._attack = (Decomposition if self.name == "decomposition" else FrankWolfe)(
                uncertainty, setting.clock
            )
        else:
            raise UnsupportedError(
                f"Adversary {self.name!r} needs an Ellipsoid or a DNorm; for a Separable set use "
                "'sfm'."
            )
        self.tolerance = options.tolerance or max(setting.gap / 5, least)
        model = uncertainty.model
        overwhelming = uncertainty._penalty(uncertainty._lower).sum() <= uncertainty.gamma
        self.members: list[Model] = [model._with(uncertainty._lower) if overwhelming else model]

    def scenarios(self) -> Scenarios:
        return self.scenarios_of(self.members)

    def scenarios_of(self, members: list[Model]) -> Scenarios:
        return Scenarios.gather(
            [member._compile() for member in members], len(self.setting.sources)
        )

    def judge(self, *plans: Floats, tolerance: float = 0.0) -> Verdict:
        """A `tolerance` asks for a quicker, looser verdict, as on the way to a plan."""
        (x,) = plans
        adversary = (tolerance and self._rough_attack) or self._attack
        attack = adversary(x, max(tolerance, self.tolerance))
        worst = self.uncertainty.model._with(attack.p)
        guarantee = "proven" if attack.proven else "estimated"
        return Verdict(
            attack.value,
            attack.attained,
            worst,
            guarantee,
            details={"adversary": self.name} | attack.details,
        )

    def refine(self, verdict: Verdict) -> bool:
        self.members.append(verdict.worst_case)
        return True

    def ceiling(self) -> float:
        return self.uncertainty.model._ceiling()

    def nominal(self) -> Scenarios:
        return self.scenarios_of([self.uncertainty.model])
