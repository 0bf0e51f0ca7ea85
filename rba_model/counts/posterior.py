"""What counts of successes say about each chance."""

from __future__ import annotations

from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import amount, count, floats
from ..base.extras import on_cluster
from ..core.cuts.lifted import unit_cuts
from ..core.influence import building, valuing
from ..core.influence import form as forms
from ..core.master.part import Part
from ..errors import InputError, warn
from ..io.columns import Columns, is_distributed
from ..models.beliefs import BELOW_ONE, Beliefs
from ..models.bipartite import Bipartite
from ..models.fitting import fit_priors
from ..models.graph import Graph
from ..models.model import GraphModel
from ..sets.box import Box
from ..sets.dnorm import DNorm
from ..sets.ellipsoid import Ellipsoid
from ..sets.finite import Finite
from .credible import Credible
from .draws import Draws


class Posterior(GraphModel):
    """Independent Beta(α_e, β_e) beliefs about the chances (Staib and Jegelka 2017).

    Build one with `from_counts`; its methods give uncertainty sets. As a problem's influence it is
    the exact expectation::

        E f(x) = Σ_t w_t (1 − Π_s B(α_st, β_st + x_s) / B(α_st, β_st))

    A fitted prior ties the edges together. `credible` and `sample` keep those ties, and the rest
    take each edge's own mean and variance.

    Examples
    --------
    >>> ads = {"source": ["tv"], "target": ["all"], "successes": [1], "trials": [2]}
    >>> seen = Posterior.from_counts(ads)
    >>> round(seen.value([2]), 6), round(seen.mean().value([2]), 6)
    (0.7, 0.75)
    """

    _graph: Graph
    _alpha: Floats
    _beta: Floats
    _weights: Floats
    _beliefs: Beliefs
    _takes_fractions = True
    _feature = "posterior"

    def __init__(self) -> None:
        raise InputError("Build a Posterior from a table, with Posterior.from_counts.")

    @classmethod
    def from_counts(
        cls,
        table: Any,
        source: Any = "source",
        target: Any = "target",
        successes: Any = "successes",
        trials: Any = "trials",
        prior: Any = (1, 1),
        weights: Any = None,
    ) -> Posterior:
        """From rows of counts, pooled by edge.

        Parameters
        ----------
        table : DataFrame or dict of columns
            A Dask DataFrame stays on its cluster.
        source, target, successes, trials : column names
        prior : "fitted" or (successes, failures)
            "fitted" learns a level for each source and target, and the spread around those, from
            the whole table, and keeps the doubt about them. Two numbers are counts assumed for
            every edge beforehand; the default flatters rarely tried edges where rates are small.
        weights : column name or per target, optional

        Returns
        -------
        Posterior

        Examples
        --------
        >>> ads = {"source": "tv", "target": "all", "successes": [1, 2], "trials": [5, 3]}
        >>> Posterior.from_counts(ads).edges["p"].tolist()
        [0.4]
        """
        if is_distributed(table):
            sharded = on_cluster().posterior(
                table, source, target, successes, trials, prior, weights
            )
            return cast(Posterior, sharded)
        columns = Columns(table)
        graph, edge_of_row = Graph.from_table(columns, source, target)
        # Blank successes count as 0. Trials may be blank only where there are no successes.
        row_successes = columns.counts(successes, "successes", optional=True)
        row_trials = columns.counts(trials, "trials", optional=row_successes == 0)
        _check_counts(columns, edge_of_row, row_successes, row_trials)

        won = graph.from_listed(np.bincount(edge_of_row, row_successes), "counts")
        tried = graph.from_listed(np.bincount(edge_of_row, row_trials), "counts")
        target_weights = graph.weights(weights, columns, target)
        beliefs = Beliefs(graph, target_weights, won, tried, _prior(prior, graph, won, tried))
        alpha, beta = beliefs.marginals
        _note_untried_edges(beliefs)
        return cls._restored(
            graph=graph, alpha=alpha, beta=beta, weights=target_weights, beliefs=beliefs
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "graph": self._graph,
            "alpha": self._alpha,
            "beta": self._beta,
            "weights": self._weights,
            "beliefs": self._beliefs,
        }

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        posterior = cls.__new__(cls)
        vars(posterior).update({f"_{name}": value for name, value in arguments.items()})
        vars(posterior).update(_sources=arguments["graph"].sources)
        return posterior

    def _model_with(self, p: Floats) -> Bipartite:
        return Bipartite._restored(
            graph=self._graph, p=p, weights=self._weights, beliefs=self._beliefs
        )

    def _means(self) -> Floats:
        return self._alpha / (self._alpha + self._beta)

    @property
    def edges(self) -> pd.DataFrame:
        """Each edge's source, target, alpha, beta, mean p and its deviation sigma."""
        return self._graph.table(
            alpha=self._alpha, beta=self._beta, p=self._means(), sigma=self._sigma()
        )

    def mean(self) -> Bipartite:
        """The model with each chance at its posterior mean, α / (α + β).

        Returns
        -------
        Bipartite
        """
        return self._model_with(self._means())

    def repeated(self) -> Posterior:
        """The posterior in which one unit on a source runs all its past trials again.

        Influence is then the expected number of successes, so a source's `cost` is what those
        trials cost, and one unit on each is the present plan. Each past trial stands for a person,
        who counts once however often they are reached; at small rates, successes grow almost in
        proportion to units, so set capacities. `weights` become the worth of a success.

        Returns
        -------
        Posterior
            With a target (source, target) for each edge.

        Examples
        --------
        >>> ads = {"source": "tv", "target": ["a", "b"], "successes": [9, 19], "trials": 98}
        >>> round(Posterior.from_counts(ads).repeated().value({"tv": 1}), 6)
        29.4
        """
        beliefs = self._beliefs.repeated()
        return self._restored(
            graph=beliefs.graph,
            alpha=self._alpha,
            beta=self._beta,
            weights=beliefs.weights,
            beliefs=beliefs,
        )

    def credible(self, confidence: float = 0.95) -> Credible:
        """The set under which a plan's true influence reaches its `value` with a stated chance.

        The value is the mean of the worst 1 − confidence of the plan's outcomes, less its sampling
        error. Those draws were not used to choose the plan. Results are "statistical".

        Parameters
        ----------
        confidence : float
            The chance. It is the posterior's, so only as good as the prior: use prior="fitted".

        Returns
        -------
        UncertaintySet

        Examples
        --------
        >>> import rba_model as rba
        >>> ads = {"source": ["tv", "web"], "target": "all", "successes": 30, "trials": [90, 99]}
        >>> likely = Posterior.from_counts(ads, prior="fitted").credible(0.9)
        >>> rba.Problem(likely, budget=2).solve().confidence
        0.9
        """
        return Credible(self.mean(), self._beliefs, confidence)

    def box(self, confidence: float = 0.95) -> Box:
        """Each chance within its central credible interval.

        Parameters
        ----------
        confidence : float
            Of each edge's interval alone.

        Returns
        -------
        Box
        """
        lower, upper = self._interval(confidence)
        return Box(self.mean(), lower, upper)

    def dnorm(self, gamma: float, confidence: float = 0.95) -> DNorm:
        """Some chances fall to the lower ends of `box`.

        Parameters
        ----------
        gamma : float
            About how many.
        confidence : float
            Of each edge's interval alone.

        Returns
        -------
        DNorm
        """
        lower, _ = self._interval(confidence)
        return DNorm(self.mean(), lower, gamma)

    def ellipsoid(self, gamma: float) -> Ellipsoid:
        """The errors, in posterior standard deviations, lie in a ball.

        Parameters
        ----------
        gamma : float
            The most that their squares sum to.

        Returns
        -------
        Ellipsoid
        """
        return Ellipsoid(self.mean(), self._graph.as_listed(self._sigma()), gamma)

    def sample(self, n: int, random_state: Any = 0) -> Finite:
        """Scenarios drawn from the posterior.

        Parameters
        ----------
        n : int
            How many.
        random_state : int or numpy.random.Generator

        Returns
        -------
        Finite
        """
        rng = np.random.default_rng(random_state)
        n = count(n, "n")
        if self._beliefs._is_fitted:
            draws = self._beliefs.draws(n, rng)
        else:  # One stream gives all the draws, so that a seed's scenarios never change.
            draws = np.minimum(rng.beta(self._alpha, self._beta, (n, len(self._beta))), BELOW_ONE)
        return Draws([self._model_with(p) for p in draws])

    def gradient(self, allocation: Any) -> pd.Series:
        """The derivative of the expected influence in each source's units.

        Parameters
        ----------
        allocation : per source

        Returns
        -------
        Series
            By source.
        """
        x = self._plan(allocation)
        slopes = unit_cuts(self._form(), x, lifted=False).slopes
        return pd.Series(slopes[0], self._sources, name="gradient")

    def variance(self, allocation: Any) -> float:
        """The variance of f(x) over the posterior: Σ_t w_t² (E[miss_t²] − E[miss_t]²).

        Parameters
        ----------
        allocation : per source

        Returns
        -------
        float
        """
        x = self._plan(allocation)
        form = self._form()
        # A target's exposure is −log E[miss], and miss² under x is miss under 2x.
        exposure = valuing.exposures(form, x)
        doubled_exposure = valuing.exposures(form, 2 * x)
        mean_square = np.exp(-doubled_exposure)
        # This is 1 − E[miss]² / E[miss²], which stays accurate where the two are close.
        variance_share = -np.expm1(np.minimum(doubled_exposure - 2 * exposure, 0))
        return float((self._weights**2 * mean_square * variance_share).sum())

    def _sigma(self) -> Floats:
        total = self._alpha + self._beta
        return np.sqrt(self._alpha * self._beta / (total + 1)) / total

    def _interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Each edge's central interval, widened to hold its mean, with the edges as listed."""
        from scipy.special import betaincinv

        tail = (1 - amount(confidence, "confidence", below=1, positive=True)) / 2
        mean = self._means()
        lower = np.minimum(betaincinv(self._alpha, self._beta, tail), mean)
        upper = np.maximum(betaincinv(self._alpha, self._beta, 1 - tail), mean)
        return self._graph.as_listed(lower), self._graph.as_listed(upper)

    def _form(self) -> forms.Form:
        graph = self._graph
        data = np.column_stack([self._alpha, self._beta]).ravel()
        return building.single(
            len(self._sources), forms.BETA, graph.start, graph.head, data, self._weights
        )

    def _compile(self) -> Part:
        return Part(self._form())


def _check_counts(table: Columns, edge_of_row: Ints, won: Floats, tried: Floats) -> None:
    """A success may be booked on a later row than its trial, so only an edge's sums must agree."""
    excess_rows = np.flatnonzero(won > tried)
    if not excess_rows.size:
        return
    # For each row, these are the sums of its edge.
    edge_won = np.bincount(edge_of_row, won)[edge_of_row]
    edge_tried = np.bincount(edge_of_row, tried)[edge_of_row]
    invalid_rows = np.flatnonzero((won > tried) & (edge_won > edge_tried))
    if invalid_rows.size:
        row = int(invalid_rows[0])
        raise InputError(
            f"{table.place(row)} has {won[row]:g} successes in {tried[row]:g} trials, and its edge "
            f"{edge_won[row]:g} in {edge_tried[row]:g}; {excess_rows.size} of {len(won)} rows have "
            "more successes than trials. Check that the two columns are the right ones, and "
            "correct those rows."
        )
    warn(
        f"{excess_rows.size:,} of {len(won):,} rows have more successes than trials, from "
        f"{table.place(int(excess_rows[0]))}. Each edge's sums are valid, and those were used."
    )


def _note_untried_edges(beliefs: Beliefs) -> None:
    untried = np.flatnonzero(beliefs.tried == 0)
    if not untried.size:
        return
    edge = int(untried[0])
    alpha, beta = beliefs.marginals
    chance = alpha[edge] / (alpha[edge] + beta[edge])
    warn(
        f"{untried.size:,} of the edges had no trials, so the prior alone gives their "
        f"chance: {chance:.3g} on {beliefs.graph.place(edge)}."
    )


def _prior(prior: Any, graph: Graph, won: Floats, tried: Floats) -> tuple[Any, ...]:
    """The user's `prior`, checked, as `Beliefs` holds it."""
    if isinstance(prior, str) and prior == "fitted":
        if not tried.any():
            raise InputError("No edge has any trials, so there is nothing to fit a prior to.")
        return tuple(fit_priors(graph, won, tried))
    if isinstance(prior, str) or floats(prior, "prior").shape != (2,):
        raise InputError(f"prior must be 'fitted' or two numbers, such as (1, 1), not {prior!r}.")
    return tuple(amount(number, "Each number of the prior", positive=True) for number in prior)
