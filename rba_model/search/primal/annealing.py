"""Simulated annealing on swaps: take units away, and refill with the best of a few rivals.

A swap is a list of changes to the tracker's plan. They are made at once, and undone if the swap's
*energy* is above a random threshold. The energy falls as the score rises, and also feels the
scenarios that are nearly the worst, since a minimum by itself is flat almost everywhere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper
from ...base.tolerances import FREE_PRICE
from ...core.influence.form import BEGIN, END, Form
from ...core.influence.gains import Tracker, gain, move, on_trackers
from ...core.influence.greedy import Steps, room_of, slack_of

_RIVALS = 8  # for each place that is refilled
_MOST_CHANGES = 12  # in one swap, of which half may take units away
_NEIGHBOUR_SHARE = 0.75  # of the rivals, which share a target with the source that gives way
_LONG_SWAP_SHARE = 0.5  # of the swaps, which move several units if the plan is large
# With side constraints, one source gives way alone this often. Otherwise more do, to make room.
_SINGLE_GIVER_SHARE = 0.7
_SWAP_WORK = 40
# How quickly the temperature follows the share of worsening moves that is wanted.
THERMOSTAT = 0.03
_ROW_TOLERANCE = 1e-9


class Neighbours(NamedTuple):
    """Where entering sources are drawn from: those that share a target, and `anywhere`."""

    form: Form
    start: Ints  # per target; empty if there is no index
    source: Array  # per edge, sorted by target
    anywhere: Ints


class Rows(NamedTuple):
    """Side constraints, as the room that the plan has below and above in each row."""

    matrix: Floats  # rows × sources
    below: Floats
    above: Floats


class Landscape(NamedTuple):
    """With `slopes`, the score is edge − Σ slopes (edge − value)⁺, which is under a tail's mean.
    Otherwise it is the minimum, and the search feels all values below `lead` above the best."""

    lead: float
    edge: float
    slopes: Floats


class Chain(NamedTuple):
    best_plan: Floats
    best_score: Floats  # one number
    temperature: Floats  # one number
    seed: Ints  # one number


@helper
def random_share(seed: Ints) -> float:
    """Park and Miller's generator, which runs alike in kernels and in Python."""
    seed[0] = seed[0] * 48271 % 2147483647
    return float(seed[0] / 2147483647)


@helper
def _energy(values: Floats, gains: Floats, land: Landscape, best: float) -> tuple[float, float]:
    """After `gains`: what the search minimises, and the score."""
    total = 0.0
    if len(land.slopes):
        for k in range(len(values)):
            total += land.slopes[k] * max(land.edge - values[k] - gains[k], 0.0)
        return total, land.edge - total
    least = math.inf
    for k in range(len(values)):
        shortfall = max(best + land.lead - values[k] - gains[k], 0.0)
        total += shortfall * shortfall
        least = min(least, values[k] + gains[k])
    return math.sqrt(total) - max(least - best - land.lead, 0.0), least


@helper
def _rival(near: Neighbours, source: int, seed: Ints) -> int:
    """A random source, which mostly shares a random one of this source's targets."""
    form = near.form
    draw = random_share(seed)
    first_group = form.source_start[source]
    groups = form.source_start[source + 1] - first_group
    if draw < _NEIGHBOUR_SHARE and len(near.start) and groups:
        group = form.by_source[first_group + int(draw / _NEIGHBOUR_SHARE * groups)]
        edges = form.groups[group, END] - form.groups[group, BEGIN]
        target = form.target[form.groups[group, BEGIN] + int(random_share(seed) * edges)]
        sharers = near.start[target + 1] - near.start[target]
        if sharers:
            return int(near.source[near.start[target] + int(random_share(seed) * sharers)])
    return int(near.anywhere[int(random_share(seed) * len(near.anywhere))])


@helper
def _fitting(rows: Rows, source: int, most: float) -> float:
    """The most units, up to `most`, that push no row past a limit."""
    for row in range(len(rows.below)):
        coefficient = rows.matrix[row, source]
        if coefficient != 0:
            room = rows.above[row] if coefficient > 0 else rows.below[row]
            most = min(most, np.floor(room / abs(coefficient) + _ROW_TOLERANCE))
    return most


@helper
def _breach(rows: Rows, source: int, step: float) -> float:
    """How far the rows would be from their limits after the step."""
    total = 0.0
    for row in range(len(rows.below)):
        change = rows.matrix[row, source] * step
        total += max(-min(rows.below[row] + change, rows.above[row] - change) - _ROW_TOLERANCE, 0.0)
    return total


@helper
def _shift(tracker: Tracker, rows: Rows, source: int, step: float) -> None:
    move(tracker, source, step)
    for row in range(len(rows.below)):
        rows.below[row] += rows.matrix[row, source] * step
        rows.above[row] -= rows.matrix[row, source] * step


@on_trackers
def anneal(
    tracker: Tracker,
    steps: Steps,
    lower: Floats,
    rows: Rows,
    near: Neighbours,
    land: Landscape,
    chain: Chain,
    uphill: float,
    moves: int,
    pause: int,
) -> int:
    """Try `moves` swaps, or pause, and return how many. The temperature is steered so that the
    share `uphill` of those that worsen the plan is taken, whatever the problem's scale."""
    x = tracker.x
    values = tracker.values
    seed = chain.seed
    has_rows = len(rows.below) > 0
    gains = np.empty(len(values))
    no_gains = np.zeros(len(values))
    # The present swap: the givers' changes, and then the takers'.
    changed_source = np.empty(_MOST_CHANGES, np.int64)
    changed_units = np.empty(_MOST_CHANGES)
    # The sources that have units to give. One that runs out is dropped when it is next drawn.
    in_use = np.empty(len(x), np.int64)
    is_listed = np.zeros(len(x), np.bool_)
    listed = 0
    least_cost = math.inf
    for source in range(len(x)):
        if steps.upper[source] > lower[source]:
            least_cost = min(least_cost, steps.cost[source])
        if x[source] > lower[source]:
            in_use[listed] = source
            is_listed[source] = True
            listed += 1
    slack = slack_of(tracker, steps)

    for made in range(moves):
        if tracker.work[0] > pause:
            return made
        tracker.work[0] += _SWAP_WORK + _RIVALS * len(values)
        best = chain.best_score[0]
        slack_before = slack
        energy_before = _energy(values, no_gains, land, best)[0]
        threshold = energy_before - chain.temperature[0] * math.log(random_share(seed))
        stride = 1.0
        if steps.stride > 1 and random_share(seed) < _LONG_SWAP_SHARE:
            stride = np.floor(steps.stride ** random_share(seed) + 0.5)

        # Take units from one source, and from more until a rival of that one fits.
        changes = 0
        first_rival = -1
        while listed and changes < _MOST_CHANGES // 2:
            place = int(random_share(seed) * listed)
            giver = in_use[place]
            if x[giver] <= lower[giver]:
                if changes:
                    break
                listed -= 1
                in_use[place] = in_use[listed]
                is_listed[giver] = False
                continue
            if first_rival < 0:
                first_rival = _rival(near, giver, seed)
            needed = np.ceil((steps.cost[first_rival] - slack) / max(steps.cost[giver], FREE_PRICE))
            step = min(max(stride, needed), x[giver] - lower[giver])
            _shift(tracker, rows, giver, -step)
            changed_source[changes] = giver
            changed_units[changes] = -step
            changes += 1
            slack += step * steps.cost[giver]
            rival_fits = slack >= steps.cost[first_rival]
            if rival_fits and (not has_rows or random_share(seed) < _SINGLE_GIVER_SHARE):
                break
        givers = changes

        # Spend what that frees: each time on the rival that breaks the rows least, and of those on
        # the one that lowers the energy most for its cost.
        energy = math.inf
        while slack >= least_cost and changes < _MOST_CHANGES:
            energy_now = _energy(values, no_gains, land, best)[0]
            taker = -1
            taken = 0.0
            least_breach = least_density = energy_after = math.inf
            for trial in range(_RIVALS):
                origin = changed_source[trial % givers] if givers else near.anywhere[0]
                is_first_trial = trial == 0 and changes == givers and givers > 0
                rival = first_rival if is_first_trial else _rival(near, origin, seed)
                step = room_of(tracker, steps, rival, slack)
                # Every other rival may break a row, which the next taker may mend.
                may_break_a_row = has_rows and trial % 2 == 1
                step = min(step, stride) if may_break_a_row else _fitting(rows, rival, step)
                if step < 1 or (rival == origin and changes == givers):
                    continue
                gain(tracker, rival, step, gains)
                with_rival = _energy(values, gains, land, best)[0]
                breach = _breach(rows, rival, step)
                density = (with_rival - energy_now) / (step * max(steps.cost[rival], FREE_PRICE))
                if (breach, density) < (least_breach, least_density):
                    taker = rival
                    taken = step
                    least_breach = breach
                    least_density = density
                    energy_after = with_rival
            if taker < 0:
                break
            if energy_after > threshold and slack - taken * steps.cost[taker] < least_cost:
                energy = energy_after  # the swap is lost, so do not make and undo it
                break
            _shift(tracker, rows, taker, taken)
            changed_source[changes] = taker
            changed_units[changes] = taken
            changes += 1
            slack -= taken * steps.cost[taker]

        # Keep the swap, or undo it.
        score = -math.inf
        if energy == math.inf and changes > givers and _breach(rows, 0, 0.0) == 0:
            energy, score = _energy(values, no_gains, land, best)
        is_kept = not energy > threshold
        if energy_before + 1e-9 * land.lead < energy < math.inf:
            chain.temperature[0] *= 1 + THERMOSTAT * (uphill - (1.0 if is_kept else 0.0))
        if not is_kept:
            for i in range(changes - 1, -1, -1):
                _shift(tracker, rows, changed_source[i], -changed_units[i])
            slack = slack_before
            continue
        for i in range(givers, changes):
            if not is_listed[changed_source[i]]:
                in_use[listed] = changed_source[i]
                is_listed[changed_source[i]] = True
                listed += 1
        if score > best + 1e-12 * abs(best):
            chain.best_score[0] = score
            for source in range(len(x)):
                chain.best_plan[source] = x[source]
            tracker.work[0] += len(x) // 8
    return moves
