"""Networks as samples: how many reverse-reachable sets to draw, and what they prove."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.checks import amount
from ...base.clock import Clock
from ...base.confidence import draws_needed, lower_limit
from ...core.influence.form import rate
from ...core.master.part import Part
from ...models.networks.cascade import MAX_DRAWS, Cascade, new_seed
from ...models.networks.reverse_sets import roots_of, sets_as_form

# A member of a set is held in two orders, in growing buffers, and again in the stacked form.
_BYTES_PER_MEMBER = 16
_BYTES_PER_SET = 80
_FIRST_DRAWS = 16
_MOST_GROWTH = 16
# A sample is dropped only if it passes the memory allowed by this factor.
_MEMORY_SLACK = 1.5
# Each attempt at a sample gets this share of the risk that those before it have left.
_ATTEMPT_SHARE = 0.9
_SHARE_LEFT = 0.1


@dataclass(frozen=True)
class Sampling:
    """The options of a sampled model."""

    epsilon: float = 0.02
    confidence: float = 0.99
    memory: float = 2e9

    def __post_init__(self) -> None:
        amount(self.epsilon, "epsilon", below=1, positive=True)
        amount(self.confidence, "confidence", below=1, positive=True)
        amount(self.memory, "memory", positive=True)

    @property
    def risk(self) -> float:
        return 1 - self.confidence


class Sample(NamedTuple):
    part: Part
    roots: Ints  # per target of the part
    draws: int
    # The most draws that the memory and time allowed would hold, going by this sample.
    capacity: int
    # Dropping a sample for its size favours small sets, so every attempt pays its own risk.
    risk_share: float
    # What sets the capacity: "memory" or "time", or None if it is the most that is ever drawn.
    limited_by: str | None


def draw(
    network: Cascade, draws: int, memory: float, seconds: float, rng: np.random.Generator
) -> Sample:
    clock = Clock()
    limit = max(int(memory / _BYTES_PER_MEMBER * _MEMORY_SLACK), len(network.weights))
    attempts = 1
    sets = network.draw(new_seed(rng), draws, limit)
    while sets is None:  # they did not fit
        draws = max(draws // 2, 1)
        attempts += 1
        sets = network.draw(new_seed(rng), draws, limit)
    part = Part(sets_as_form(sets, rate(network.activation), network.total / draws))
    size = len(sets.members) * _BYTES_PER_MEMBER + len(sets.sizes) * _BYTES_PER_SET + 1
    growth_in_memory = memory / size
    growth_in_time = max(seconds / max(clock.elapsed, 1e-9), 1.0)
    capacity = draws * min(growth_in_memory, growth_in_time)
    risk_share = _ATTEMPT_SHARE * _SHARE_LEFT ** (attempts - 1)
    if capacity >= MAX_DRAWS:
        return Sample(part, roots_of(sets), draws, MAX_DRAWS, risk_share, None)
    limited_by = "time" if growth_in_time < growth_in_memory else "memory"
    return Sample(part, roots_of(sets), draws, max(int(capacity), 1), risk_share, limited_by)


def sample_of(
    network: Cascade,
    draws: float,
    memory: float,
    seconds: float,
    rng: np.random.Generator,
    last: Sample | None,
) -> Sample:
    """A fresh sample of `draws` sets, or as many as fit. It grows from `last` in steps,
    since a small sample says little about the size of a large one."""
    sample = last or draw(network, _FIRST_DRAWS, memory, math.inf, rng)
    while True:
        allowed = min(math.ceil(min(draws, MAX_DRAWS)), sample.capacity)
        next_size = _MOST_GROWTH * sample.draws
        sample = draw(network, min(allowed, next_size), memory, seconds, rng)
        if allowed <= next_size:
            return sample


def needed(network: Cascade, value: float, sampling: Sampling, risk: float) -> float:
    total = network.total
    return draws_needed(value / total, sampling.epsilon, risk) if total else 1.0


def measure(
    network: Cascade,
    plans: list[Floats],
    sampling: Sampling,
    risk: float,
    rng: np.random.Generator,
    clock: Clock,
) -> tuple[float, float]:
    """A lower confidence limit and an unbiased estimate of the plans' mean spread, on fresh
    sets."""
    if not any(x.any() for x in plans) or not network.total:
        return 0.0, 0.0
    draws = network.draws_for(plans[0], rng, sampling.epsilon, risk, clock)
    draws_per_plan = math.ceil(draws / len(plans))
    share = sum(network.share(x, new_seed(rng), draws_per_plan) for x in plans) / len(plans)
    limit = network.total * lower_limit(share, draws_per_plan * len(plans), risk)
    # The seeds themselves are reached whatever the sample says.
    limit = max(limit, sum(map(network.seeded, plans)) / len(plans))
    return limit, max(network.total * share, limit)
