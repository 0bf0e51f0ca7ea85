"""The reader for Robyn, against its formulas and on files as people save them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rba_model as rba
from rba_model.cli import main
from rba_model.reports.gains import gain

PLAN = [40.0, 0.0, 90.0]


def robyn_effect(x, rows, adstock, recent, first, second, alpha, gamma):
    """Each period's effect, as Robyn's source has it. The window leaves out the first two rows."""
    size = round(np.quantile(np.arange(1, rows + 1), second))
    density = stats.weibull_min.pdf(np.arange(1, rows + 1), first, scale=size)
    lags = {
        "geometric": first ** np.arange(len(x)),
        "weibull_cdf": np.cumprod(stats.weibull_min.sf(np.arange(rows), first, scale=size)),
        "weibull_pdf": (density - density.min()) / np.ptp(density),
    }[adstock]
    stock = np.array([sum(lag * own for lag, own in zip(lags, x[t::-1])) for t in range(len(x))])
    half = gamma * stock[2:rows].max() + (1 - gamma) * stock[2:rows].min() * (not recent)
    return 900 * stock**alpha / (stock**alpha + half**alpha)


def write_run(folder, adstock="geometric", version="3.12.1", step="7D"):
    """A run of two models, and the first one's own file. Returns what PLAN adds in each."""
    rng, recent = np.random.default_rng(0), version > "3.12"
    data = pd.DataFrame({"tv_S": rng.uniform(5, 99, 20), "tv_I": rng.uniform(5, 999, 20)})
    data["DATE"] = pd.date_range("2026-01-01", periods=20, freq=step).strftime("%Y-%m-%d")
    name = "tv_I" if recent else "tv_S"
    past = (data[name] * data["tv_S"][2:].sum() / data[name][2:].sum()).tolist()
    price = data["tv_S"].sum() / sum(past)
    hyper, totals, added = [], [], []
    for i, own in enumerate(rng.uniform([0.3, 0.05, 0.5, 0.3], [0.6, 0.2, 3, 1], (2, 4))):
        words = ["thetas" if adstock == "geometric" else "shapes", "scales", "alphas", "gammas"]
        hyper.append({"solID": f"1_{i}_1"} | {f"{name}_{w}": v for w, v in zip(words, own)})
        with_it, without = (
            robyn_effect(
                past + [share * x / price for x in PLAN] + [0] * 60, 20, adstock, recent, *own
            )
            for share in (1, 0)
        )
        totals.append(
            {"solID": f"1_{i}_1", "rn": name, "coef": 900, "xDecompAgg": without[2:20].sum()}
        )
        added.append((with_it - without).sum())
    inputs = {
        "date_var": "DATE",
        "dep_var": "sales",
        "paid_media_spends": "tv_S",
        "adstock": adstock,
    }
    inputs |= {"paid_media_vars": "tv_I", "version": f"Robyn (stable) v{version} [R-4.4.0]"}
    inputs |= {"rollingWindowStartWhich": 3, "rollingWindowEndWhich": 20}
    record = {"InputCollect": {key: [value] for key, value in inputs.items()}}
    (folder / "RobynModel-models.json").write_text(json.dumps(record))
    for file, rows in {
        "raw_data": data,
        "pareto_hyperparameters": hyper,
        "pareto_aggregated": totals,
    }.items():
        pd.DataFrame(rows).to_csv(folder / f"{file}.csv")
    summary = [{"variable": name, "coef": 900, "decompAgg": totals[0]["xDecompAgg"]}]
    record["ExportedModel"] = {
        "select_model": ["1_0_1"],
        "summary": summary,
        "hyper_values": hyper[0],
    }
    (folder / "RobynModel-1_0_1.json").write_text(json.dumps(record))
    return added


def values_in(folder):
    return [model.value(PLAN) for model in rba.read_mix(folder).over(3).models.values()]


def save_again(folder, dates="%d/%m/%Y"):
    """As a European spreadsheet would, with a title and the newest row first."""
    for name in ("raw_data", "pareto_hyperparameters", "pareto_aggregated"):
        table = pd.read_csv(folder / f"{name}.csv").rename(columns={"solID": "sol_id"})
        if "DATE" in table:
            table = table.assign(DATE=pd.to_datetime(table["DATE"]).dt.strftime(dates))[::-1]
        text = table.to_csv(sep=";", decimal=",", index=False)
        (folder / f"{name}.csv").write_text(f"Export of our model\n\n{text}")


@pytest.mark.parametrize("version", ["3.11.1", "3.12.1"])
@pytest.mark.parametrize("adstock", ["geometric", "weibull_cdf", "weibull_pdf"])
def test_robyn_against_its_formulas(tmp_path, adstock, version):
    added = write_run(tmp_path, adstock, version)
    assert values_in(tmp_path) == pytest.approx(added, 1e-3)
    alone = rba.read_mix(tmp_path / "RobynModel-1_0_1.json").over(3, after=60)
    assert alone.models["1_0_1"].value(PLAN) == pytest.approx(added[0])


def test_a_folder_from_before_3_10_5(tmp_path):
    added = write_run(tmp_path, version="3.10.3")
    (tmp_path / "RobynModel-models.json").rename(tmp_path / "RobynModel-inputs.json")
    assert values_in(tmp_path) == pytest.approx(added, 1e-3)


@pytest.mark.parametrize("dates", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize(("step", "last"), [("7D", "2026-05-14"), ("MS", "2027-08-01")])
def test_tables_that_a_spreadsheet_saved_again(tmp_path, step, last, dates):
    """The first days of months can be read in either order."""
    write_run(tmp_path, step=step)
    as_written = values_in(tmp_path)
    save_again(tmp_path, dates)
    with pytest.warns(UserWarning, match="above the header"):
        assert values_in(tmp_path) == pytest.approx(as_written)
        assert rba.read_mix(tmp_path).spend.index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tv_S", "radio_S", "'tv_S'.* of raw_data.csv"),
        ("2026-01-08", "soon", "'soon' in data row 2 of raw_data.csv"),
        ("2026-01-08", "2026-01-01", "comes again in data row 2 of raw_data.csv"),
    ],
)
def test_a_fault_in_the_raw_data_is_put_down_to_that_file(tmp_path, old, new, words):
    write_run(tmp_path)
    path = tmp_path / "raw_data.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rba.InputError, match=words):
        rba.read_mix(tmp_path)


def test_lags_that_never_end_are_cut_where_they_no_longer_count(tmp_path):
    write_run(tmp_path, step="D")
    mix = rba.read_mix(tmp_path)

    def of_the_first_day(days):
        draw = next(iter(mix.over(days).models.values()))
        return draw.value({draw.sources[0]: 100})

    assert of_the_first_day(20_000) == pytest.approx(of_the_first_day(400), rel=1e-6)


def test_a_real_run_saved_again(data, tmp_path):
    folder = shutil.copytree(data / "robyn-run", tmp_path / "run", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    before = rba.read_mix(folder)
    save_again(folder)
    with pytest.warns(UserWarning, match="above the header"):
        after = rba.read_mix(folder)
    assert after.draws == 110
    pd.testing.assert_frame_equal(after.spend, before.spend)


def said_by(capsys, path, *flags):
    assert main(["solve", str(path), "--periods", "3", "--budget", "100%", *flags]) == 0
    return " ".join(capsys.readouterr().out.split())


def test_rival_models_have_a_worst_case_and_no_chances(tmp_path, capsys):
    write_run(tmp_path)
    said = said_by(capsys, tmp_path)
    assert "guaranteed in the worst case" in said and "2 rival models" in said
    assert "chance" not in said and "On average" not in said
    said = said_by(capsys, tmp_path, "--draws", "1")
    assert "in the worst of all 2 rival models" in said and "guaranteed" not in said


def test_one_estimate_is_no_worst_case(tmp_path, capsys):
    write_run(tmp_path)
    said = said_by(capsys, tmp_path / "RobynModel-1_0_1.json")
    assert "no doubt was declared" in said
    assert "guarantee" not in said and "robust" not in said and "worst case" not in said


def test_a_plan_that_can_lose_guarantees_no_gain(data):
    mix = rba.read_mix(data / "robyn-run")
    rivals, usual = mix.over(2), mix.baseline(2)
    limits = {"minimum": 0.7 * usual, "capacity": 1.3 * usual, "integer": False}
    result = rba.Problem(rivals, usual.sum(), **limits).solve(gap=0.01)
    gains = np.array([m.value(result.allocation) - m.value(usual) for m in rivals.models.values()])
    explained = result.explain(usual)
    assert explained.plans.loc["baseline", "worst case"] < result.value and gains.min() < 0
    headline = gain(explained, result)[0]
    assert f"worse in {(gains < 0).sum()} of the 110 rival models" in headline
    assert f"by up to {-gains.min():,.0f}" in headline and "guarantee" not in headline
