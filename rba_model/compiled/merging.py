"""Merging the targets of a scenario that have the same edges."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import owners, starts
from .form import BEGIN, BETA, END, KIND, OFFSET, SOURCE, Form


def merged(form: Form) -> Form:
    """An equal form in which only the first of each set of twins has weight."""
    groups = form.groups
    run = starts(groups[:, END] - groups[:, BEGIN])
    group = owners(run)
    place = np.arange(len(group)) - run[group]
    target = form.target[groups[group, BEGIN] + place].astype(np.int64)
    # An edge is known by its group and, where the edges of a group differ, its own two numbers.
    edges = np.zeros((len(group), 3))
    edges[:, 0] = group
    own = groups[group, KIND] <= BETA
    at = groups[group[own], OFFSET] + 2 * place[own]
    edges[own, 1], edges[own, 2] = form.data[at], form.data[at + 1]
    edges = edges[np.lexsort((groups[group, SOURCE], target))]
    bounds = starts(np.bincount(target, minlength=len(form.weight))).tolist()
    first: dict[bytes, int] = {}
    weight = np.zeros(len(form.weight))
    for t, (begin, end) in enumerate(itertools.pairwise(bounds)):
        if end > begin:
            weight[first.setdefault(edges[begin:end].tobytes(), t)] += form.weight[t]
    return form._replace(weight=weight)
