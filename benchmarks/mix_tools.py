"""Plans from a live marketing-mix model, beside those of the tool's own optimiser.

Each case needs an environment with that tool and with rba-model. PyMC-Marketing must be 1.0 or
later, which takes Python 3.12.

Each model is built as the tool's tutorial builds it, on generated data of the tutorial's shape,
since neither package ships its data. Draws from the prior stand in for the posterior;
PyMC-Marketing's priors for the media are those from which its tutorial's data is simulated. The
tool values every plan.

The tool runs once, as a user meets it: its time includes its compilation, but not its import. Ours
runs from the live model to the solved plan, likewise without its imports. PyMC keeps what it
compiles on disk too, so run its case twice to see both of its times.
"""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import chosen_cases, report, timed

import rba_model as rba
import rba_model.planning.reading  # or the first call would import it

WEEKS_PLANNED = 13


class Run(NamedTuple):
    """`plan` is money, by whatever the optimiser decides."""

    seconds: float
    plan: pd.Series


def _once(function):
    return Run(*timed(function, repeats=1, warm=False))


def _compare(tool, theirs, ours, worth):
    """`ours` has a run for each name, and `worth` gives the tool's figure for a plan."""
    runs = {tool: theirs} | ours
    plans = pd.DataFrame({name: run.plan for name, run in runs.items()})
    print(plans.to_string(float_format="{:,.0f}".format), end="\n\n")
    to_match = worth(theirs.plan)
    report("plan", "spend", f"worth, by {tool}", "difference", "time", "ratio")
    for name, run in runs.items():
        value = worth(run.plan)
        report(
            name,
            f"{run.plan.sum():,.0f}",
            f"{value:,.2f}",
            f"{100 * (value / to_match - 1):+.2g}%",
            f"{run.seconds:.3f} s",
            f"{theirs.seconds / run.seconds:.1f}×",
        )
    print(f"\nLoad average: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores.")


def _meridian_data(rng):
    """40 geos and 156 weeks, with five paid channels, an organic one, controls and a promotion."""
    from meridian.data.data_frame_input_data_builder import DataFrameInputDataBuilder

    geos = [f"Geo{i}" for i in range(40)]
    weeks = pd.date_range("2021-01-25", periods=156, freq="7D").strftime("%Y-%m-%d")
    table = pd.MultiIndex.from_product([geos, weeks], names=["geo", "time"]).to_frame(index=False)
    rows = len(table)
    people = np.repeat(rng.uniform(1e5, 1e6, len(geos)), len(weeks))
    season = np.tile(np.sin(2 * np.pi * np.arange(len(weeks)) / 52), len(geos))
    table["population"] = people
    table["kpi"] = people * (20 + 3 * season + rng.normal(0, 2, rows))
    table["revenue_per_kpi"] = rng.uniform(0.019, 0.021, rows)
    table["sentiment"] = rng.normal(size=rows)
    table["competitor_sales"] = rng.normal(size=rows)
    table["promotion"] = rng.uniform(size=rows)
    table["organic"] = people * rng.gamma(2, 0.5, rows)

    channels = [f"Channel{i}" for i in range(5)]
    shares = [0.18, 0.14, 0.06, 0.40, 0.22]
    for channel, share in zip(channels, shares):
        activity = people * np.maximum(rng.normal(1, 0.8, rows), 0)
        spend = 2.2e8 * share * activity / activity.sum()
        table[f"{channel}_spend"] = spend
        table[f"{channel}_impressions"] = spend / rng.uniform(0.007, 0.01)

    builder = DataFrameInputDataBuilder(kpi_type="non_revenue")
    builder.with_kpi(table)
    builder.with_revenue_per_kpi(table)
    builder.with_population(table)
    builder.with_controls(table, ["sentiment", "competitor_sales"])
    builder.with_media(
        table,
        media_cols=[f"{channel}_impressions" for channel in channels],
        media_spend_cols=[f"{channel}_spend" for channel in channels],
        media_channels=channels,
    )
    builder.with_non_media_treatments(table, ["promotion"])
    builder.with_organic_media(table, ["organic"], ["Organic"])
    return builder.build()


def _meridian_model(draws, seed):
    import arviz
    from meridian import backend
    from meridian.model import model as models
    from meridian.model import prior_distribution, spec

    roi = backend.tfd.LogNormal(np.float64(0.2), np.float64(0.9), name="roi_m")
    settings = spec.ModelSpec(prior_distribution.PriorDistribution(roi_m=roi), enable_aks=True)
    model = models.Meridian(_meridian_data(np.random.default_rng(seed)), settings)
    model.sample_prior(draws, seed=seed)
    model.inference_data.extend(arviz.InferenceData(posterior=model.inference_data.prior))
    return model


def meridian(arguments):
    """All the data's weeks, at the budget that they had, with each channel within 30%."""
    from meridian.analysis import analyzer, optimizer

    draws = arguments.draws or 200
    model = _meridian_model(draws, arguments.seed)
    data = model.input_data
    weeks = data.time.values
    window = f"{weeks[0]}..{weeks[-1]}"
    actual = data.media_spend.sum(["geo", "time"]).to_series()
    analysis = analyzer.Analyzer(
        model_context=model.model_context, inference_data=model.inference_data
    )
    print(f"Meridian: generated data, 40 geos × 156 weeks × 5 channels, {draws:,} prior draws.\n")

    def worth(plan):
        media = data.media.values * (plan / actual)[actual.index].to_numpy()
        added = analysis.incremental_outcome(
            new_data=analyzer.DataTensors(media=media), include_non_paid_channels=False
        )
        return float(np.asarray(added, np.float64).sum(axis=-1).mean())

    def solved(gap=None, **stated):
        result = rba.read_mix(model).plan(window, **stated).solve(gap=gap)
        return result.spend_by("channel")["planned"]

    ours = {"ours, first call": _once(solved), "ours, again": _once(solved)}
    ours["ours, gap 1e-8"] = _once(lambda: solved(1e-8))
    seconds, found = timed(optimizer.BudgetOptimizer(model).optimize, repeats=1, warm=False)
    theirs = Run(seconds, found.optimized_data["spend"].to_series())
    assert np.isclose(worth(theirs.plan), found.optimized_data.total_incremental_outcome, 1e-6)

    # The problems differ in two ways. Meridian rounds the budget to its grid, and it counts nothing
    # that the spend brings after the data's last week.
    counted = [1] * len(weeks) + [0] * model.model_spec.max_lag
    budget = float(theirs.plan.sum())
    ours["ours, its budget and weeks"] = _once(lambda: solved(budget=budget, season=counted))
    ours["the same, gap 1e-8"] = _once(lambda: solved(1e-8, budget=budget, season=counted))
    _compare("Meridian", theirs, ours, worth)


def _pymc_data(rng):
    """Two geos and 159 weeks, with a steady channel, one that runs in bursts, and two events."""
    weeks = pd.date_range("2022-06-06", periods=159, freq="7D")
    rows = pd.MultiIndex.from_product([weeks, ["geo_a", "geo_b"]], names=["date", "geo"])
    table = rows.to_frame(index=False)
    in_a_burst = np.repeat(np.arange(len(weeks)) // 30 % 2, 2)
    table["x1"] = rng.gamma(6, 900, len(table))
    table["x2"] = rng.gamma(10, 650, len(table)) * in_a_burst
    for event in ("event_1", "event_2"):
        table[event] = table["date"].isin(rng.choice(weeks, 3)).astype(float)
    sales = pd.Series(rng.normal(5000, 500, len(table)), name="y")
    return table, sales


def _pymc_model(draws, seed, saturation):
    from unittest import mock

    from pymc.testing import mock_sample
    from pymc_extras.prior import Prior
    from pymc_marketing.mmm import MMM, GeometricAdstock, LogisticSaturation

    # Over the geos, the effect is pooled in part, the saturation wholly, and the lags not at all.
    effect = Prior(
        "Normal",
        mu=Prior("Normal", mu=-1.5, sigma=0.25, dims="channel"),
        sigma=Prior("Exponential", scale=0.25, dims="channel"),
        dims=("channel", "geo"),
        transform="exp",
        centered=False,
    )
    rate = Prior("Gamma", mu=saturation, sigma=0.6 * saturation, dims="channel")
    decay = Prior("Beta", alpha=2, beta=5, dims=("geo", "channel"))
    by_geo = {"method": "max", "dims": ()}
    model = MMM(
        date_column="date",
        target_column="y",
        channel_columns=["x1", "x2"],
        control_columns=["event_1", "event_2"],
        dims=("geo",),
        scaling={"channel": by_geo, "target": by_geo},
        adstock=GeometricAdstock(l_max=8, priors={"alpha": decay}),
        saturation=LogisticSaturation(priors={"beta": effect, "lam": rate}),
        yearly_seasonality=2,
    )
    table, sales = _pymc_data(np.random.default_rng(seed))
    with mock.patch("pymc.sample", mock_sample):
        model.fit(table, sales, draws=draws, random_seed=seed)
    return model, table


def pymc(arguments):
    """The next 13 weeks, with any split of the budget, spent evenly, and nothing spent after."""
    draws = arguments.draws or 4000
    model, table = _pymc_model(draws, arguments.seed, arguments.saturation)
    weeks = pd.date_range(table["date"].max(), periods=WEEKS_PLANNED + 1, freq="7D")[1:]
    weekly_budget = table.groupby("date")[["x1", "x2"]].sum().sum(axis=1).mean()
    print(f"PyMC-Marketing: generated data, 2 geos × 2 channels, {draws:,} prior draws.\n")

    def optimised():
        optimiser = model.budget_optimizer(weeks[0], weeks[-1])
        return optimiser, optimiser.allocate_budget(weekly_budget).budgets

    def solved(gap=None):
        problem = rba.read_mix(model).plan(
            WEEKS_PLANNED,
            WEEKS_PLANNED * weekly_budget,
            baseline="average",  # so that each amount is spread evenly over the weeks
            then="nothing",
            decide=["channel", "geo"],
            change=None,
        )
        return problem.solve(gap=gap).spend_by(["channel", "geo"])["planned"]

    ours = {"ours, first call": _once(solved), "ours, again": _once(solved)}
    ours["ours, gap 1e-8"] = _once(lambda: solved(1e-8))
    seconds, (optimiser, weekly) = timed(optimised, repeats=1, warm=False)
    theirs = Run(seconds, WEEKS_PLANNED * weekly.transpose("channel", "geo").to_series())

    def worth(plan):
        per_week = plan.rename_axis(["channel", "geo"]).to_xarray() / WEEKS_PLANNED
        return float(optimiser.evaluate_response_distribution(per_week).mean())

    _compare("PyMC-Marketing", theirs, ours, worth)
    again, _ = timed(lambda: optimiser.allocate_budget(weekly_budget), repeats=1, warm=False)
    print(f"Once built and compiled, the tool's optimiser solves again in {again:.3f} s.")


def _flags(parser):
    parser.add_argument("--draws", type=int, help="by default 200 for meridian, 4,000 for pymc")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--saturation",
        type=float,
        default=0.25,
        help="for pymc, the prior's mean of lam. At the default the curves are nearly straight, so "
        "one channel in one geo gets everything; at 3 the budget is shared",
    )


CASES = {case.__name__: case for case in (meridian, pymc)}

if __name__ == "__main__":
    cases, arguments = chosen_cases(CASES, __doc__, _flags)
    for case in cases:
        case(arguments)
