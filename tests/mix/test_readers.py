"""Each reader against the tool's own predictions, which `fixtures` holds."""

import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import rba_model as rba

FIXTURES = Path(__file__).parent / "fixtures"
ODD = FIXTURES / "odd"
PREDICTED = sorted(path.stem for path in FIXTURES.glob("*.json"))


def saved(name):
    return FIXTURES / f"{name}.{'nc' if name.startswith('pymc') else 'binpb'}"


@pytest.mark.parametrize("name", PREDICTED)
def test_values_match_the_tools_draw_by_draw(name):
    known = json.loads((FIXTURES / f"{name}.json").read_text())
    weeks = pickle.loads(pickle.dumps(rba.read_mix(saved(name)).over(3)))
    for spend, added in zip(known["spend"], known["added"]):
        ours = [model.value(spend) for model in weeks.models.values()]
        assert ours == pytest.approx(added, rel=1e-5)
    budget, most = sum(spend), np.mean(added)
    found = rba.Problem(weeks, budget, integer=False, objective="expected").solve(gap=0.01)
    assert found.bound >= found.value >= most - 0.01 * abs(most) and found.bound >= most
    assert found.gap <= 0.01 or any("harm" in note for note in found.notes)


def test_what_a_mix_says_of_itself():
    mix = rba.read_mix(saved("meridian_geos"))
    assert mix.channels == ["tv", "web", "video"] and mix.dims == {"geo": ["north", "south"]}
    assert mix.spend.shape == (12, 6) and (mix.draws, mix.outcome) == (5, "revenue")
    weeks, plan = mix.over("2026-12-28..2027-01-11", draws=2), mix.baseline(3)
    assert weeks.sources[1] == ("tv", "north", "2027-01-04") and len(weeks) == 2
    assert plan.index.equals(weeks.sources) and plan.iloc[0] > 0
    model, other = (
        next(iter(mix.over(3, history=False, **given).models.values()))
        for given in ({}, {"prices": {"tv": 0.04}, "revenue": 8})
    )
    assert other.value({"tv": 200}) == pytest.approx(2 * model.value({"tv": 100}))
    with pytest.raises(rba.InputError, match="ends on 2026-12-21"):
        mix.over("2027-02-01..2027-03-01")


def test_an_effect_that_varies_in_time_is_taken_at_its_mean():
    mix = rba.read_mix(saved("pymc1_varying"))
    with h5py.File(saved("pymc1_varying")) as file:
        mean = file["posterior/media_temporal_latent_multiplier"][0].mean(axis=1)
    usual, flat = (
        [m.value(500) for m in mix.over(2, season=own).models.values()] for own in (None, 1)
    )
    assert usual == pytest.approx(flat * mean)


@pytest.mark.parametrize(
    ("attribute", "old", "new", "words"),
    [
        ("link", "identity", "log", "log link"),
        ("adstock", "After", "Before", "looks ahead"),
        ("saturation", "pymc_marketing.", "mine.", "custom saturation"),
        ("mu_effects", "[]", '[{"__type__": "MediaMuEffect"}]', "mu_effects"),
        ("adstock", '"l_max": 4', '"l_max": 2', "do not give"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, attribute, old, new, words):
    with h5py.File(path := shutil.copy(saved("pymc1_geos"), tmp_path), "r+") as file:
        given = file.attrs[attribute]
        file.attrs[attribute] = (given.decode() if isinstance(given, bytes) else given).replace(
            old, new
        )
    with pytest.raises(rba.UnsupportedError, match=words):
        rba.read_mix(path)


@pytest.mark.parametrize("name", ["pymc1_geos", "meridian_geos"])
def test_a_damaged_or_foreign_file_gets_a_clear_error(tmp_path, name):
    content, path = saved(name).read_bytes(), tmp_path / saved(name).name
    for own in (content[: len(content) // 2], content[:-9], b"", b"source,p\n"):
        path.write_bytes(own)
        with pytest.raises(rba.InputError, match="damaged"):
            rba.read_mix(path)
    path.write_bytes(pickle.dumps(print))
    with pytest.raises(rba.InputError, match="save_meridian"):
        rba.read_mix(path)


def test_a_file_with_no_posterior(tmp_path):
    with h5py.File(path := shutil.copy(saved("pymc1_geos"), tmp_path), "r+") as file:
        del file["posterior"]
    with pytest.raises(rba.InputError, match="no posterior"):
        rba.read_mix(path)


def edited(path, folder, **attributes):
    """A copy of a saved model, with these attributes set."""
    copy = shutil.copy(path, folder)
    with h5py.File(copy, "r+") as file:
        for name, value in attributes.items():
            file.attrs[name] = json.dumps(value)
    return copy


@pytest.mark.parametrize(
    ("name", "words"),
    [("lognormal", "LogNormal"), ("halo17", "halo_contribution"), ("p13_log", "log link")],
)
def test_a_fit_that_is_not_additive_is_refused(name, words):
    with pytest.raises(rba.UnsupportedError, match=words):
        rba.read_mix(ODD / f"{name}.nc")


def test_a_likelihood_is_judged_by_what_its_mu_means(tmp_path):
    def read(likelihood):
        config = {"likelihood": likelihood}
        return rba.read_mix(edited(saved("pymc0_geos"), tmp_path, model_config=config))

    def censored(name):
        return {"class": "Censored", "data": {"dist": {"dist": name}, "lower": 0}}

    for likelihood in (censored("LogNormal"), {"dist": "LogitNormal"}):
        with pytest.raises(rba.UnsupportedError, match="Normal likelihood"):
            read(likelihood)
    assert read({"special_prior": "LogNormalPrior", "kwargs": {"std": {"dist": "HalfNormal"}}})
    problem = rba.Problem(read(censored("Normal")).over(1), 1)
    assert "censored" in str(problem.evaluate(0))


@pytest.mark.parametrize("name", ["after_forecast", "masked", "p13_masked"])
def test_repeating_the_first_weeks_gives_the_contributions_that_the_tool_stored(name):
    with xarray.open_datatree(ODD / f"{name}.nc", engine="h5netcdf") as tree:
        stored = tree["posterior"]["channel_contribution"].isel(chain=0, date=slice(3))
        stored = stored * tree["constant_data"]["target_scale"]
        theirs = stored.values.reshape(5, -1).sum(axis=1)
        last_date = tree["posterior"]["date"].values[-1]
        table = tree["fit_data"]
        channels = json.loads(tree.attrs["channel_columns"])
        plan = np.concatenate([table[channel].values[:3].T.ravel() for channel in channels])
    mix = rba.read_mix(ODD / f"{name}.nc")
    weeks = mix.over(3, history=False, after=0, prices=1)
    assert mix.spend.index[-1] == last_date
    assert [model.value(plan) for model in weeks.models.values()] == pytest.approx(theirs)


@pytest.mark.parametrize("parameter", ["kappa", "slope"])
def test_a_masked_shape_is_a_step_unless_the_effect_is_masked_too(tmp_path, parameter):
    path = shutil.copy(saved("pymc0_weibull_cdf"), tmp_path)
    with h5py.File(path, "r+") as file:
        file[f"posterior/saturation_{parameter}"][..., 0] = 0
    with pytest.raises(rba.UnsupportedError, match="not all above 0"):
        rba.read_mix(path)
    with h5py.File(path, "r+") as file:
        file["posterior/saturation_beta"][..., 0] = 0
        file["posterior/channel_contribution"][..., 0] = 0
    for model in rba.read_mix(path).over(1).models.values():
        assert model.value([500, 0]) == 0 < model.value([0, 500])


def test_impressions_without_a_price_are_not_money():
    mix = rba.read_mix(ODD / "p13_partial_price.nc")
    with pytest.raises(rba.InputError, match="web_impressions"):
        mix.baseline(3)
    with h5py.File(ODD / "p13_partial_price.nc") as file:
        tv, web = (file["fit_data"][name][:].mean() for name in mix.channels)
    usual = mix.baseline(1, prices={"web_impressions": 0.01})
    assert usual.tolist() == pytest.approx([2 * tv, 0.01 * web])


@pytest.mark.parametrize("kind", ["MediaMuEffect", "ControlMuEffect"])
def test_a_second_bank_is_left_out_only_if_it_is_other_media(kind):
    def with_bank(values_from):
        effect = {"__type__": f"pymc_marketing.mmm.additive_effect.{kind}", "data_vars": ["bank"]}
        with xarray.open_datatree(saved("pymc1_geos"), engine="h5netcdf") as tree:
            tree = tree.load()
        tree.attrs["mu_effects"] = json.dumps([effect])
        tree["constant_data"]["bank"] = values_from(tree["constant_data"]["channel_data"])
        return rba.read_mix(tree)

    def values(mix):
        return [model.value(100) for model in mix.over(2).models.values()]

    other_media = with_bank(lambda media: np.cos(media) + 1)
    assert values(other_media) == values(rba.read_mix(saved("pymc1_geos")))
    for again in (lambda media: 3 * media, lambda media: media.sum("geo")):
        with pytest.raises(rba.UnsupportedError, match="act again as bank"):
            with_bank(again)


def test_a_pickle_of_an_old_meridian_gets_advice_that_works_there(tmp_path):
    (path := tmp_path / "model.pkl").write_bytes(pickle.dumps(print))
    with pytest.raises(rba.InputError, match=r"read_mix\(load_mmm\(path\)\)"):
        rba.read_mix(path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"prices": {"tv": [1, 1.4]}}, "prices has 2 numbers for tv"),
        ({"revenue": {"north": [1, 2], "south": 1}}, "revenue has 2 numbers for north"),
        ({"frequency": {"video": np.inf}}, "frequency must be finite"),
        ({"prices": [1, 0, 1]}, "above 0 for web"),
        ({"history": np.ones(3)}, "history must be True or False"),
        ({"draws": 2, "random_state": -1}, "random_state must be"),
        ({"after": 10**8}, "after would take the plan"),
        ({"periods": 10**5}, "periods would take the plan"),
        ({"periods": "2026-12-28..9999-01-01"}, "periods would take the plan"),
        ({"periods": "2026-12-28..9999-01-01:day"}, "periods would take the plan"),
    ],
)
def test_a_bad_future_is_refused_by_name(arguments, words):
    with pytest.raises(rba.InputError, match=words):
        rba.read_mix(saved("meridian_geos")).over(**{"periods": 2} | arguments)
