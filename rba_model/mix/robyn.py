"""Models of Robyn, from one model's JSON file or from the folder of a run."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..errors import InputError
from ..io.columns import Columns
from .fit import Fit, refuse
from .line_curves import LineCurves
from .robyn_tables import MODEL_COLUMN, dates_of, table_at

TOOL = "Robyn"
# Either holds a run's inputs; the second is the name before 3.10.5.
_RUN_FILES = ("RobynModel-models.json", "RobynModel-inputs.json")
_HYPERPARAMETERS = ("_alphas", "_gammas", "_thetas", "_shapes", "_scales")


class _Models(NamedTuple):
    """A row for each model, of its hyperparameters; and of its variables' coefficients and
    totals."""

    hyper: pd.DataFrame
    coefficients: pd.DataFrame
    totals: pd.DataFrame


def _one(value: Any) -> Any:
    """R writes a number as a list of one."""
    return value[0] if isinstance(value, list) and value else value


def _listed(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def _inputs_file(folder: Path) -> Path:
    files = [folder / name for name in _RUN_FILES if (folder / name).is_file()]
    if not files:
        raise InputError(
            f"{folder} is not the folder of a Robyn run: it has no {' or '.join(_RUN_FILES)}."
        )
    return files[0]


def _raw_data(record: dict[str, Any], folder: Path, media: list[str]) -> pd.DataFrame:
    """These columns, in order of date."""
    inputs = record["InputCollect"]
    date_column = _one(inputs["date_var"])
    if embedded := (record.get("Extras") or {}).get("raw_data"):
        table = Columns(embedded)
    else:
        table = table_at(folder / "raw_data.csv", [date_column], media)
    rows_fitted = _one(inputs["rollingWindowEndWhich"])
    if len(table) < rows_fitted:
        raise InputError(
            f"The raw data{table.of_file} has {len(table):,} rows, but the model was fitted up to "
            f"row {rows_fitted:,}."
        )
    window = [_one(inputs[key]) for key in ("window_start", "window_end") if inputs.get(key)]
    amounts = {name: table.numbers(name, name) for name in media}
    return pd.DataFrame(amounts, dates_of(table, date_column, window)).sort_index()


def _figures(table: pd.DataFrame, names: list[str], what: str) -> Floats:
    """Models × names."""
    figures: Floats = table.reindex(columns=names).to_numpy(np.float64)
    if np.isnan(figures).any():
        model, column = np.argwhere(np.isnan(figures))[0]
        raise InputError(f"Robyn's model {table.index[model]} lacks the {what} {names[column]}.")
    return figures


def _exported(record: dict[str, Any]) -> _Models:
    name, summary = [str(_one(record["select_model"]))], pd.DataFrame(record["summary"])
    hyper = pd.DataFrame({key: _one(own) for key, own in record["hyper_values"].items()}, name)
    figures = summary.set_index("variable").reindex(columns=["coef", "decompAgg"])
    return _Models(hyper, *(figures[[column]].T.set_axis(name) for column in figures))


def _of_a_run(folder: Path) -> _Models:
    table = table_at(folder / "pareto_hyperparameters.csv", [MODEL_COLUMN])
    names = [name for name in table.table.columns if name.endswith(_HYPERPARAMETERS)]
    columns = {name: table.raw_numbers(name) for name in names}
    hyper = pd.DataFrame(columns, table.column(MODEL_COLUMN).tolist())
    hyper = hyper[~hyper.index.duplicated()]

    table = table_at(folder / "pareto_aggregated.csv", [MODEL_COLUMN, "rn"], ["coef", "xDecompAgg"])
    rows = pd.MultiIndex.from_arrays([table.column(MODEL_COLUMN), table.column("rn")])

    def by_variable(column: str) -> pd.DataFrame:
        figures = pd.Series(table.raw_numbers(column), rows)[~rows.duplicated()]
        return figures.unstack().reindex(hyper.index)

    return _Models(hyper, by_variable("coef"), by_variable("xDecompAgg"))


def _weibull(kind: str, shape: Floats, scale: Floats, rows: int) -> Floats:
    """These depend on how many rows the data has."""
    shape, size = shape[..., None], np.round(1 + (rows - 1) * scale)[..., None]
    lag, idle = np.arange(rows), (shape == 0) | (scale[..., None] == 0)
    with np.errstate(all="ignore"):
        if kind == "weibull_cdf":
            lags = np.exp(-np.cumsum((lag / size) ** shape, axis=-1))
        else:
            lags = ((lag + 1) / size) ** (shape - 1) * np.exp(-(((lag + 1) / size) ** shape))
            idle = idle | ((spread := np.ptp(lags, axis=-1, keepdims=True)) == 0)
            lags = (lags - lags.min(axis=-1, keepdims=True)) / spread
    return np.where(idle, lag == 0, lags)


def read_robyn(path: Path) -> Fit:
    file = _inputs_file(path) if path.is_dir() else path
    folder = file.parent
    record = json.loads(file.read_text(encoding="utf-8-sig"))
    inputs, exported = record["InputCollect"], record.get("ExportedModel") or {}
    alone = not path.is_dir() and exported.get("hyper_values")
    models = _exported(exported) if alone else _of_a_run(folder)
    if not (version := re.search(r"v?(\d+)\.(\d+)\.\d", str(_one(inputs.get("version"))))):
        raise refuse(TOOL, "no record of its release, on which its curves depend")
    recent, spends = (
        tuple(map(int, version.groups())) >= (3, 12),
        _listed(inputs["paid_media_spends"]),
    )
    shown = _listed(inputs.get("paid_media_vars")) or spends
    fitted = [own if f"{own}_alphas" in models.hyper else paid for own, paid in zip(shown, spends)]
    window = slice(
        _one(inputs["rollingWindowStartWhich"]) - 1, _one(inputs["rollingWindowEndWhich"])
    )
    data = _raw_data(record, folder, [*spends, *fitted])
    spend, media = data[spends].to_numpy(float), data[fitted].to_numpy(float)
    media = media * spend[window].sum(axis=0) / media[window].sum(axis=0)  # exposure, at its cost

    def hyper(suffix: str) -> Floats:
        return _figures(models.hyper, [f"{name}_{suffix}" for name in fitted], "hyperparameter")

    def lags(count: int) -> Floats:
        if (kind := _one(inputs["adstock"])) == "geometric":
            return hyper("thetas")[..., None] ** np.arange(count)
        if kind not in ("weibull_cdf", "weibull_pdf"):
            raise refuse(TOOL, f"the adstock {kind!r}")
        return _weibull(kind, hyper("shapes"), hyper("scales"), len(data))[..., :count]

    stocks = np.array(
        [
            [np.convolve(own, lag)[: len(own)] for own, lag in zip(media.T, each)]
            for each in lags(len(data))
        ]
    )[..., window]
    gamma = hyper("gammas")
    slope = hyper("alphas")
    weight = _figures(models.coefficients, fitted, "coefficient of")
    half = gamma * stocks.max(axis=-1) + (1 - gamma) * stocks.min(axis=-1) * (not recent)
    # The tool stores each channel's total effect, so a misreading cannot pass in silence.
    ours = weight * (1 - 1 / (1 + (stocks / half[..., None]) ** slope[..., None])).sum(axis=-1)
    theirs = np.array(models.totals[fitted], float)
    refreshed = _one(inputs.get("refreshAddedStart")) not in (
        None,
        _one(inputs.get("window_start")),
    )
    differs = (np.abs(ours - theirs) > 2e-3 * np.abs(theirs) + 1e-3).any(axis=0)
    if differs.any() and not (refreshed and alone):
        channel = fitted[differs.argmax()]
        raise refuse(TOOL, f"a total effect of {channel} that its data and parameters do not give")
    return Fit(
        TOOL,
        str(_one(inputs["dep_var"])),
        [(name,) for name in spends],
        {},
        data.index,
        media,
        spend,
        np.ones(len(spends)),
        weight,
        LineCurves(["hill"] * len(spends), [half, slope]),
        lags,
        None,
        names=list(models.hyper.index),
    )
