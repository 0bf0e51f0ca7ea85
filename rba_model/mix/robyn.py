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
_RELEASE = re.compile(r"v?(\d+)\.(\d+)\.\d")
# From this release on, the half-saturation point is the share gamma of the highest adstock. Before
# it, that point lies the share gamma of the way from the lowest adstock to the highest.
_HALF_FROM_HIGHEST = (3, 12)
# How far a channel's total effect may be from the one that Robyn stored.
_RELATIVE_TOLERANCE = 2e-3
_ABSOLUTE_TOLERANCE = 1e-3


class _Models(NamedTuple):
    """Each table has a row for each model. The last two have a column for each variable."""

    hyperparameters: pd.DataFrame
    coefficients: pd.DataFrame
    totals: pd.DataFrame


def _one(value: Any) -> Any:
    """R writes a number as a list of one."""
    return value[0] if isinstance(value, list) and value else value


def _listed(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return list(value or ())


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
    extras = record.get("Extras") or {}
    embedded = extras.get("raw_data")
    if embedded:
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


def _exported_model(exported: dict[str, Any]) -> _Models:
    """The one model that a JSON file holds."""
    index = [str(_one(exported["select_model"]))]
    summary = pd.DataFrame(exported["summary"])
    hyperparameters = {key: _one(value) for key, value in exported["hyper_values"].items()}
    figures = summary.set_index("variable").reindex(columns=["coef", "decompAgg"])
    return _Models(
        hyperparameters=pd.DataFrame(hyperparameters, index),
        coefficients=figures[["coef"]].T.set_axis(index),
        totals=figures[["decompAgg"]].T.set_axis(index),
    )


def _models_of_run(folder: Path) -> _Models:
    table = table_at(folder / "pareto_hyperparameters.csv", [MODEL_COLUMN])
    names = [name for name in table.table.columns if name.endswith(_HYPERPARAMETERS)]
    columns = {name: table.raw_numbers(name) for name in names}
    hyperparameters = pd.DataFrame(columns, table.column(MODEL_COLUMN).tolist())
    hyperparameters = hyperparameters[~hyperparameters.index.duplicated()]

    table = table_at(folder / "pareto_aggregated.csv", [MODEL_COLUMN, "rn"], ["coef", "xDecompAgg"])
    rows = pd.MultiIndex.from_arrays([table.column(MODEL_COLUMN), table.column("rn")])

    def by_variable(column: str) -> pd.DataFrame:
        figures = pd.Series(table.raw_numbers(column), rows)[~rows.duplicated()]
        return figures.unstack().reindex(hyperparameters.index)

    return _Models(hyperparameters, by_variable("coef"), by_variable("xDecompAgg"))


def _weibull_lags(kind: str, shape: Floats, scale: Floats, rows: int) -> Floats:
    """Models × channels × rows. Robyn's `scale` is a quantile of the data's row numbers."""
    shape = shape[..., None]
    scale = scale[..., None]
    scale_in_periods = np.round(1 + (rows - 1) * scale)
    lag = np.arange(rows)
    no_carryover = (shape == 0) | (scale == 0)
    with np.errstate(all="ignore"):
        if kind == "weibull_cdf":
            lags = np.exp(-np.cumsum((lag / scale_in_periods) ** shape, axis=-1))
        else:
            time = (lag + 1) / scale_in_periods
            density = time ** (shape - 1) * np.exp(-(time**shape))
            spread = np.ptp(density, axis=-1, keepdims=True)
            no_carryover = no_carryover | (spread == 0)
            lags = (density - density.min(axis=-1, keepdims=True)) / spread
    return np.where(no_carryover, lag == 0, lags)


def _release(inputs: dict[str, Any]) -> tuple[int, int]:
    """The major and the minor version of Robyn that made the model."""
    match = _RELEASE.search(str(_one(inputs.get("version"))))
    if match is None:
        raise refuse(TOOL, "no record of its release, on which its curves depend")
    return int(match[1]), int(match[2])


def _fitted_columns(inputs: dict[str, Any], spend_columns: list[str], models: _Models) -> list[str]:
    """For each channel, the column that its curve was fitted to: its exposure, or its spend."""
    exposure_columns = _listed(inputs.get("paid_media_vars")) or spend_columns
    return [
        exposure if f"{exposure}_alphas" in models.hyperparameters else spend
        for exposure, spend in zip(exposure_columns, spend_columns)
    ]


def _adstocks(media: Floats, lags: Floats) -> Floats:
    """The lagged sums of the media, which are dates × channels, as models × channels × dates."""
    date_count = len(media)
    by_model = [
        [np.convolve(series, weights)[:date_count] for series, weights in zip(media.T, model_lags)]
        for model_lags in lags
    ]
    return np.array(by_model)


def _half_saturation(adstocks: Floats, gamma: Floats, release: tuple[int, int]) -> Floats:
    """Models × channels."""
    half: Floats = gamma * adstocks.max(axis=-1)
    if release < _HALF_FROM_HIGHEST:
        half = half + (1 - gamma) * adstocks.min(axis=-1)
    return half


def _is_refreshed(inputs: dict[str, Any]) -> bool:
    """Whether the model was fitted again, to data that were added later."""
    added_from = _one(inputs.get("refreshAddedStart"))
    return added_from is not None and added_from != _one(inputs.get("window_start"))


def _check_totals(totals: Floats, stored_totals: Floats, channels: list[str]) -> None:
    """Refuse a model whose total effects, as models × channels, are not the ones that it stored."""
    tolerance = _RELATIVE_TOLERANCE * np.abs(stored_totals) + _ABSOLUTE_TOLERANCE
    differs = (np.abs(totals - stored_totals) > tolerance).any(axis=0)
    if differs.any():
        channel = channels[differs.argmax()]
        raise refuse(TOOL, f"a total effect of {channel} that its data and parameters do not give")


def read_robyn(path: Path) -> Fit:
    file = _inputs_file(path) if path.is_dir() else path
    folder = file.parent
    record = json.loads(file.read_text(encoding="utf-8-sig"))
    inputs = record["InputCollect"]
    exported = record.get("ExportedModel") or {}
    is_one_model = not path.is_dir() and bool(exported.get("hyper_values"))
    models = _exported_model(exported) if is_one_model else _models_of_run(folder)
    release = _release(inputs)

    spend_columns = _listed(inputs["paid_media_spends"])
    fitted_columns = _fitted_columns(inputs, spend_columns, models)
    first_row = _one(inputs["rollingWindowStartWhich"]) - 1  # R counts from 1
    window = slice(first_row, _one(inputs["rollingWindowEndWhich"]))
    data = _raw_data(record, folder, [*spend_columns, *fitted_columns])
    spend = data[spend_columns].to_numpy(float)
    exposure = data[fitted_columns].to_numpy(float)
    # The media are the exposure at its average cost over the window.
    media = exposure * spend[window].sum(axis=0) / exposure[window].sum(axis=0)

    def hyperparameter(suffix: str) -> Floats:
        names = [f"{column}_{suffix}" for column in fitted_columns]
        return _figures(models.hyperparameters, names, "hyperparameter")

    def lags(count: int) -> Floats:
        kind = _one(inputs["adstock"])
        if kind == "geometric":
            return hyperparameter("thetas")[..., None] ** np.arange(count)
        if kind not in ("weibull_cdf", "weibull_pdf"):
            raise refuse(TOOL, f"the adstock {kind!r}")
        weights = _weibull_lags(kind, hyperparameter("shapes"), hyperparameter("scales"), len(data))
        return weights[..., :count]

    adstocks = _adstocks(media, lags(len(data)))[..., window]
    half = _half_saturation(adstocks, hyperparameter("gammas"), release)
    slope = hyperparameter("alphas")
    weight = _figures(models.coefficients, fitted_columns, "coefficient of")

    # The tool stores each channel's total effect, so a misreading cannot pass in silence.
    heights = 1 - 1 / (1 + (adstocks / half[..., None]) ** slope[..., None])
    totals = weight * heights.sum(axis=-1)
    stored_totals = np.array(models.totals[fitted_columns], float)
    if not (is_one_model and _is_refreshed(inputs)):
        _check_totals(totals, stored_totals, fitted_columns)

    return Fit(
        tool=TOOL,
        outcome=str(_one(inputs["dep_var"])),
        lines=[(name,) for name in spend_columns],
        dims={},
        dates=data.index,
        media=media,
        spend=spend,
        scale=np.ones(len(spend_columns)),
        weight=weight,
        curves=LineCurves(["hill"] * len(spend_columns), [half, slope]),
        lags=lags,
        longest_lag=None,
        names=list(models.hyperparameters.index),
    )
