"""Response curves from a table of exported points."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Ints
from ..base.checks import in_range, shown, some_of
from ..core.curves.shipped import Points, exported_points
from ..errors import InputError, warn
from ..io.columns import Columns, folded
from ..io.numbers import is_figure
from ..io.time_columns import PERIOD_COLUMNS
from ..io.totals import is_total_column

_LABEL_WORDS = (
    "geo region market country state city dma area store year model solid sol draw chain sample "
    "iteration scenario metric segment audience product brand campaign kpi version run group"
)
_LABEL_COLUMNS = {
    word + ending
    for word in (*PERIOD_COLUMNS, *_LABEL_WORDS.split())
    for ending in ("", "id", "no")
}
# An estimate's own rows or columns, the best first, and those that say how sure it is.
_CENTRES = ("mean", "avg", "average", "estimate", "point", "median", "p50", "q50", "posterior")
# A column with more distinct words than this does not name statistics.
_MOST_STATISTICS = 20
_INTERVAL = re.compile(
    r"(?:ci|hdi|hpd|eti|pi)?\d*(?:lo|low|lower|lwr|lb|hi|high|higher|upper|upr|ub)(?:ci|bound)?\d*"
    r"|(?:ci|hdi|hpd|eti|quantile|percentile)\d+|[pq]\d\d+|p5|sd|std|stderr|prior"
)


def is_wide(table: Columns, source: Any, response: Any) -> bool:
    """Whether there is a column of responses for each source."""
    return source is None or (
        source == "source" and not table.has(source) and not table.has(response)
    )


def _is_interval(word: object) -> bool:
    return bool(_INTERVAL.fullmatch(folded(word)))


def _central_rows(table: Columns) -> Flags:
    """The rows of the estimate itself, where a column sets them apart from its interval's ends,
    as Meridian's metric does."""
    kept = np.ones(len(table), bool)
    for name, column in table.table.items():
        if name in table.keys or column.dtype.kind != "O":
            continue
        words = list(column.dropna().unique())
        if len(words) > _MOST_STATISTICS:
            continue
        centres = [word for centre in _CENTRES for word in words if folded(word) == centre]
        others = [word for word in words if word not in centres]
        only_intervals_besides = all(_is_interval(word) or is_figure(word) for word in others)
        if centres and len(words) > 1 and only_intervals_besides:
            kept &= (column == centres[0]).to_numpy(bool, na_value=False)
            warn(
                f"Only the rows whose {name!r} is {centres[0]!r} were used{table.of_file}, not "
                f"those of {some_of([*centres[1:], *others])}. For a cautious plan, export the "
                "draws: an interval's end is no curve that any draw follows."
            )
    return kept


def _splitters_first(table: Columns, curve: Ints, spend: Floats) -> list[Any]:
    """The columns, led by those that best tell apart the rows of one curve and spend."""
    points = pd.DataFrame({"curve": curve, "spend": spend})
    if not points.duplicated().any():
        return list(table.table.columns)

    def rank(name: Any) -> tuple[bool, bool, int]:
        codes = pd.factorize(table.table[name])[0]
        splits = points.assign(code=codes).duplicated().sum() < points.duplicated().sum()
        return not splits, folded(name) not in _LABEL_COLUMNS, int(codes.max())

    return sorted(table.table.columns, key=rank)


def check_other_columns(
    table: Columns, curve: Ints, spend: Floats, used: list[Any], wide: bool
) -> None:
    """Rows of one `curve` that another column tells apart may be several curves."""
    taken = {folded(name) for name in [*table.keys, *used]}
    ignored = []
    for name in _splitters_first(table, curve, spend):
        if folded(name) in taken:
            continue
        cells = table.table[name].replace("", None)
        codes = pd.factorize(cells)[0]
        sizes = pd.DataFrame({"curve": curve, "label": codes}).value_counts()
        varied = sizes[sizes.groupby("curve").transform("size") > 1]
        is_label = folded(name) in _LABEL_COLUMNS or (wide and table.is_text(name))
        if wide and is_label and varied.empty:
            table.keys.append(name)
        if varied.empty or (wide and not is_label):
            continue
        # A remark or a further figure for each point splits no curve into runs of points.
        in_runs = varied.max() > 1 if table.is_text(name) else varied.min() > 1
        if folded(name) in _LABEL_COLUMNS or (in_runs and codes.min() >= 0):
            raise InputError(
                f"Column {name!r}{table.of_file} tells apart rows that would be read as one curve "
                f"({some_of(list(cells.dropna().unique()), 3)}). Add it to the source "
                f"(--source {name},CHANNEL) if each takes its own money, name it as the scenario "
                "(--scenario) if they are rival estimates, give --periods if they are periods, or "
                "else remove it."
            )
        ignored.append(name)
    if ignored:
        if wide:
            table.keys += ignored
        warn(
            f"These columns{table.of_file} differ between the points of a curve, and were not "
            f"used: {some_of(ignored)}."
        )


def _wide_responses(table: Columns, taken: list[Any]) -> dict[Any, Floats]:
    """Each source's column of responses. Totals and the ends of intervals are no sources."""
    skipped = set(map(folded, taken))
    responses = {
        name: table.raw_numbers(name) for name in table.table.columns if folded(name) not in skipped
    }
    filled = {name: np.nan_to_num(column) for name, column in responses.items()}
    # The interval of "tv" or "tv_mean" is such as "tv_lower", and that of "mean" is "ci_lo".
    stems = {re.sub(f"({'|'.join(_CENTRES)})$", "", folded(name)) for name in responses}
    derived = [
        name
        for name in responses
        if is_total_column(name, filled)
        or any(
            folded(name).startswith(stem) and _is_interval(folded(name)[len(stem) :])
            for stem in stems
        )
    ]
    if derived:
        warn(
            f"These columns{table.of_file} hold totals or intervals, so they are not sources: "
            f"{some_of(derived)}."
        )
    if len(derived) == len(responses):
        raise InputError("The table has a column of spend, but none of responses.")
    return {name: column for name, column in responses.items() if name not in derived}


class Exported:
    """The points of a table, read once for all its scenarios."""

    def __init__(self, table: Columns, scenario: Ints, source: Any, spend: Any, response: Any):
        self._table = table
        self._spend = table.numbers(spend, "spend")
        self._wide: dict[Any, Floats] = {}
        wide = is_wide(table, source, response)
        curve = scenario
        if not wide:
            self._codes, self._labels = table.labels(source)
            curve = scenario * len(self._labels) + self._codes
        self._is_central = _central_rows(table)
        rows = np.flatnonzero(self._is_central)
        if len(np.unique(curve[rows])) < len(np.unique(curve)):
            lacking = table.place(int(np.isin(curve, curve[rows]).argmin()))
            raise InputError(f"The curve of {lacking} has an interval, but no estimate. Add it.")
        central = table.subset(rows)
        used = [spend] if wide else [spend, response]
        used = [name for name in used if isinstance(name, str)]
        check_other_columns(central, curve[rows], self._spend[rows], used, wide)
        if wide:
            self._wide = _wide_responses(table, [table.column(spend).name, *central.keys])
        else:
            if isinstance(response, str):
                self._response = table.raw_numbers(response)
            else:
                self._response = table.numbers(response, "response")
            in_range(np.abs(self._response), f"response (column {response!r})", table.place)
        self._note_head_starts()

    def _note_head_starts(self) -> None:
        at_no_spend = self._is_central & (self._spend == 0)
        if self._wide:
            labels = [name for name, y in self._wide.items() if (y[at_no_spend] > 0).any()]
        else:
            labels = list(self._labels[pd.unique(self._codes[at_no_spend & (self._response > 0)])])
        if labels:
            warn(head_starts_in_words(labels))

    def curves(self, rows: Ints) -> dict[Any, Points]:
        """Each source's curve through these rows."""
        rows = rows[self._is_central[rows]]
        curves = {}
        if self._wide:
            for label, responses in self._wide.items():
                filled_rows = rows[~np.isnan(responses[rows])]
                curves[label] = self._curve(label, responses, filled_rows)
        else:
            codes = self._codes[rows]
            for code in pd.unique(codes):
                label = self._labels[code]
                curves[label] = self._curve(label, self._response, rows[codes == code])
        return curves

    def _curve(self, label: Any, responses: Floats, rows: Ints) -> Points:
        try:
            return exported_points(self._spend[rows], responses[rows])
        except InputError as problem:
            message = f"Source {shown(label)}{self._table.of_file}: {problem}"
            if "two" in str(problem):  # responses at one spend
                message += " If the rows are several draws, name their column."
            raise InputError(message) from None


def head_starts_in_words(targets: list[Any]) -> str:
    return (
        f"The curve of {some_of(targets)} is above 0 at no spend. That response counts in every "
        "plan's value, and so in its return on money, though no money buys it. To count only what "
        "spend adds, subtract it from the curve."
    )


def dips_in_words(targets: list[Any]) -> str:
    return (
        f"The curve of {some_of(targets)} falls somewhere, or is below 0. The search and the bound "
        "use its running maximum, and the value uses the points as given, so a gap may stay open."
    )
