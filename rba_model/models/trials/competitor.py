"""A campaign against a rival whose plan is known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...base.arrays import Flags, Floats, Ints, owners, starts
from ...base.checks import amounts, place_in, whole
from ...core.influence import building, valuing
from ...core.influence import form as forms
from ...core.master.part import Part
from ...errors import InputError
from ...io.columns import Columns
from ..model import Model
from .model import Trials
from .schedule import Schedule


class _Round(NamedTuple):
    """Our influence on the weight that the rival first reaches in one round, or never does."""

    form: forms.Form
    targets: Flags | slice  # those that have some of that weight


class Competitor(Model):
    """Our trials, in rounds with a rival's, who moves first (Soma et al. 2014, section 3.2).

    What we win stays ours. With λ_tk the chance that the rival first reaches t in round k, and q
    the turnover::

        f(x) = Σ_t w_t Σ_k λ_tk (1 − Π_s Π_{i < k, i ≤ x_s} (1 − p_si) Π_{k ≤ i ≤ x_s} (1 − q_si))

    Parameters
    ----------
    trials : Trials
        The graph, and our chances of winning an undecided target.
    rival : per source
        The rival's units.
    rival_p : rows of chances, by source
        That the rival's i-th trial wins an undecided target.
    turnover : rows of chances, by source
        That our i-th trial wins one of the rival's; at most our p.

    Examples
    --------
    >>> model = Competitor(Trials([[1]], [[0.5]]), rival=[1], rival_p=[[0.5]], turnover=[[0.25]])
    >>> model.value([1]), model.rival_value([1])
    (0.375, 0.375)
    """

    def __init__(self, trials: Trials, rival: Any, rival_p: Any, turnover: Any) -> None:
        if not isinstance(trials, Trials):
            raise InputError(f"trials must be a Trials model, not {type(trials).__name__}.")
        self._trials = trials
        self._sources = trials.sources
        units = amounts(rival, self._sources, "rival", 0.0)
        whole(units, "rival", place_in(self._sources))
        ours = trials._schedule
        self._rival = self._first(
            rival_p, "rival_p", units.astype(np.int64), "the rival has {} units"
        )
        self._turnover = self._first(turnover, "turnover", ours.lengths(), "p has {} trials")
        too_high = np.flatnonzero(self._turnover.chance > ours.chance)
        if too_high.size:
            i = int(too_high[0])
            raise InputError(
                f"turnover is {self._turnover.chance[i]:g} for {ours.place(i, self._sources)}, "
                f"above its p of {ours.chance[i]:g}. Winning a target from the rival cannot be "
                "easier than winning an undecided one; lower turnover."
            )

    def _first(self, rows: Any, name: str, lengths: Ints, need: str) -> Schedule:
        """The first `lengths[s]` chances of each source. `need` says why so many, in an error."""
        schedule = Schedule.read(rows, self._sources, name)
        short = np.flatnonzero(schedule.lengths() < lengths)
        if short.size:
            s = int(short[0])
            raise InputError(
                f"On {place_in(self._sources)(s)}, {need.format(lengths[s])} but {name} has only "
                f"{schedule.lengths()[s]} chances. Give a chance for each."
            )
        used = schedule.trial_index() < lengths[owners(schedule.start)]
        return Schedule(starts(lengths), schedule.chance[used])

    @classmethod
    def from_edges(
        cls,
        table: Any,
        chances: Any,
        rival: Any,
        source: Any = "source",
        target: Any = "target",
        trial: Any = "trial",
        p: Any = "p",
        rival_p: Any = "rival_p",
        turnover: Any = "turnover",
        weights: Any = None,
    ) -> Competitor:
        """As `Trials.from_edges`, with two more columns of chances.

        Parameters
        ----------
        table, chances : DataFrame or dict of columns
            A row for each edge, and one for each source and trial.
        rival : per source
            The rival's units.
        source, target, trial, p, rival_p, turnover : column names
        weights : column name or per target, optional

        Returns
        -------
        Competitor

        Examples
        --------
        >>> row = {"source": ["tv"], "target": ["all"], "trial": [1], "p": [0.5]}
        >>> Competitor.from_edges(row, row | {"rival_p": [0.5], "turnover": [0]}, 1).value([1])
        0.25
        """
        trials = Trials.from_edges(table, chances, source, target, trial, p, weights)

        def rows_in(column: Any) -> list[Floats]:
            table = Columns(chances)
            return Schedule.from_table(table, trials.sources, source, trial, column).rows()

        return cls(trials, rival, rows_in(rival_p), rows_in(turnover))

    def _arguments(self) -> dict[str, Any]:
        rows = {"rival_p": self._rival.rows(), "turnover": self._turnover.rows()}
        return {"trials": self._trials, "rival": self._rival.lengths()} | rows

    def _details(self, x: Floats) -> dict[str, Any]:
        return {"rival_value": self.rival_value(np.minimum(x, self._capacity()))}

    @property
    def diminishing(self) -> bool:
        return self._trials.diminishing and self._turnover.falls()

    def rival_value(self, allocation: Any) -> float:
        """The expected weight that the rival still holds once our plan has been played.

        Parameters
        ----------
        allocation : per source
            Our units.

        Returns
        -------
        float
        """
        x = self._plan(allocation)
        *contested, _never_reached = self._rounds()
        held = 0.0
        for form, _ in contested:
            held += (form.weight * np.exp(-valuing.exposures(form, x))).sum()
        return float(held)

    def _rival_hazard(self, k: int) -> Floats:
        """Per target, the hazard of the rival's trials in round k, counted from 0."""
        graph = self._trials._graph
        is_playing = self._rival.lengths() > k
        entries = self._rival.start[:-1][is_playing] + k
        rates = np.zeros(len(self._sources))
        rates[is_playing] = forms.rate(self._rival.chance[entries])
        return np.bincount(graph.head, rates[graph.tail], len(graph.targets)).astype(np.float64)

    def _rounds(self) -> Iterator[_Round]:
        """One for each round in which the rival may first reach a target, and a last for never."""
        graph = self._trials._graph
        ours = self._trials._schedule
        trial = ours.trial_index()
        undecided = self._trials._weights
        for k in range(int(self._rival.lengths().max())):
            taken = undecided * -np.expm1(-self._rival_hazard(k))  # w λ in the formula
            undecided = undecided - taken
            at_stake = taken > 0
            edges = at_stake[graph.head]
            start = starts(np.bincount(graph.tail[edges], minlength=len(self._sources)))
            head = (np.cumsum(at_stake) - 1)[graph.head[edges]]
            # Our trials before round k meet an undecided target, and the later ones the rival's.
            chance = np.where(trial < k, ours.chance, self._turnover.chance)
            form = Schedule(ours.start, chance).form(start, head, taken[at_stake])
            yield _Round(form, at_stake)
        yield _Round(ours.form(graph.start, graph.head, undecided), slice(None))

    def _compile(self) -> Part:
        rounds = [form for form, _ in self._rounds()]
        return Part(
            building.mixed(building.stacked(rounds), np.ones(len(rounds))), self.diminishing
        )

    def _by_target(self, x: Floats) -> pd.DataFrame:
        influence = np.zeros(len(self._trials._weights))
        for form, targets in self._rounds():
            influence[targets] += valuing.reached(form, valuing.exposures(form, x))
        return self._trials._by_target(x).assign(influence=influence)

    def _capacity(self) -> Floats:
        return self._trials._capacity()

    def _degree(self) -> Floats:
        return self._trials._degree()

    def _own_weights(self) -> pd.Series:
        return self._trials._own_weights()

    def _target_of_compiled(self) -> Ints:
        targets = np.arange(len(self._trials._weights))
        return np.concatenate([targets[at_stake] for _, at_stake in self._rounds()])

    def _reweighted(self, weights: Floats) -> Self:
        return self._restored(**self._arguments() | {"trials": self._trials._reweighted(weights)})

    def _target_weights(self) -> pd.Series:
        return self._trials._target_weights()

    def _missed(self, x: Floats) -> pd.Index:
        return self._trials._missed(x)
