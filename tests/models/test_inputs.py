"""Arrays and curves that hold more than they seem to."""

import numpy as np
import pytest

import rba_model as rba

MASKED = np.ma.masked_greater([[0.5, 0.9], [0.9, 0.25]], 0.8)


@pytest.mark.parametrize(
    "build",
    [
        rba.Bipartite,
        rba.FacilityLocation,
        lambda p: rba.Bipartite(list(p)),
        lambda p: rba.Bipartite([list(row) for row in p]),
        lambda p: rba.FacilityLocation(p[:, :, None]),
        lambda p: rba.Coverage(np.ceil(p)),
        lambda p: rba.Response(p, rba.curves.Hill(1)),
        lambda p: rba.Trials(np.eye(2), p),
        lambda p: rba.Network(p[::-1]),
        lambda p: rba.Bipartite(np.full((2, 2), 0.5), weights=p[0]),
    ],
)
def test_a_masked_cell_gives_nothing(build):
    assert build(MASKED).value([0, 1]) == build(MASKED.filled(0)).value([0, 1])
    assert build(MASKED).value([0, 1]) != build(MASKED.data + 0.05).value([0, 1])


def test_a_masked_amount_is_none_and_a_masked_price_is_refused():
    model = rba.Bipartite([[0.5], [0.5]])
    second_hidden = np.ma.masked_equal([1, 7], 7)
    assert model.value(second_hidden) == 0.5
    for name in ("cost", "capacity"):
        with pytest.raises(rba.InputError, match="masked"):
            rba.Problem(model, 1, **{name: second_hidden})
    with pytest.raises(rba.InputError, match="masked"):
        rba.curves.Points([1, 2], second_hidden)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: rba.Response.from_points({"spend": x, "tv": y}),
        lambda x, y: rba.Response.from_points({"source": "tv", "spend": x, "response": y}),
        lambda x, y: rba.Finite.from_points({"scenario": 0, "spend": x, "tv": y}),
        lambda x, y: rba.Response([[1]], rba.curves.Points(x, y), targets=["tv"]),
    ],
)
def test_a_response_at_no_spend_is_named(build, recwarn):
    build([0, 1000], [0, 3000])
    assert not recwarn
    with pytest.warns(UserWarning, match="tv is above 0 at no spend"):
        build([0, 1000], [10_000, 13_000])
