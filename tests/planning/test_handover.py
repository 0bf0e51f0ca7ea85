"""The page and the workbook of several proposals."""

import html
import pickle
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from simulator import WEEKS, Simulator

import rba_model as rba
from rba_model.problems.handover import for_handing_over, meeting_on

ODD_NAMES = ["<script>alert(1)</script>", "=SUM(A1) & 'tv'", '"><img src=x>']
ODD_PROPOSAL = "</style><b>[lean]: a/b, and a name longer than a sheet's"


@pytest.fixture(scope="module")
def model():
    return Simulator.at_random(np.random.default_rng(0), geos=True, draws=40)


@pytest.fixture(scope="module")
def proposals(model):
    columns = pd.MultiIndex.from_product([ODD_NAMES, ["north", "@south"]])
    mix = Simulator(**vars(model) | {"spend": model.spend.set_axis(columns, axis=1)}).mix()
    budgets = {ODD_PROPOSAL: "-10%", ODD_PROPOSAL + "!": "100%", "bold": "+20%"}
    return {name: mix.plan(9, budget).solve() for name, budget in budgets.items()}


@pytest.fixture(scope="module")
def page(proposals, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "page.html"
    rba.save_comparison(proposals, path, currency="€")
    return path


def test_the_page_has_each_gain_and_keeps_names_as_text(page, proposals):
    source = page.read_text("utf-8")
    assert not re.search(r"<(script|img|b>|link)|https?:|url\(", source)
    words = html.unescape(source)
    assert all(name in words for name in [*ODD_NAMES, ODD_PROPOSAL])
    for result in proposals.values():
        assert f"{abs(result.explain().lift.mean):,.0f}" in words
    for heading in ("By geo", "By month", "What holds the plan back", "to test first"):
        assert heading in words


def test_curves_and_the_free_calendar_are_the_models_own(model):
    mix = model.mix()
    result = mix.plan(5).solve()
    (proposal,) = for_handing_over(meeting_on({"a": result}, None, (None, None), False)).proposals
    window = range(WEEKS, WEEKS + 5)
    of_tv = result.allocation.to_numpy() * np.repeat([1, 0, 0], 10)
    curve = proposal.curves[0]
    added = model.added(of_tv * curve.spend[6] / of_tv.sum(), window)
    assert curve.mean[6] == pytest.approx(added.mean())
    assert curve.low[6] == pytest.approx(np.quantile(added, 0.05))
    assert curve.planned == pytest.approx((of_tv.sum(), model.added(of_tv, window).mean()))
    free = mix.plan(5, decide=["channel", "period"]).solve()
    assert proposal.free_calendar.gain == pytest.approx(free.value - result.value, rel=1e-3)


def test_the_workbook(proposals, tmp_path):
    rba.save_comparison(proposals, tmp_path / "plan.xlsx", experiments=False)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    titles = [title.partition(",")[0] for title in book.sheetnames]
    assert titles[:6] == ["summary", "changes", *["calendar"] * 3, "geos"]
    assert book.active.title == "summary" and titles[-1] == "by source"
    header, first = book["summary"]["2:3"]
    gain = first[[cell.value for cell in header].index("Mean gain (sales)")]
    assert gain.value == pytest.approx(proposals[ODD_PROPOSAL].explain().lift.mean)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    numbers = [cell for cell in cells if isinstance(cell.value, int | float)]
    assert all(cell.number_format != "General" for cell in numbers)
    formulas = [cell.value for cell in cells if cell.data_type == "f"]
    assert formulas and all(re.fullmatch(r"=SUM\([A-Z\d:]+\)", text) for text in formulas)
    assert {cell.data_type for cell in cells if cell.value == ODD_NAMES[1]} == {"s"}

    calendar = pd.read_excel(
        tmp_path / "plan.xlsx", "calendar, bold", header=3, engine="openpyxl"
    ).iloc[-1]
    months = proposals["bold"].spend_by("month")["planned"]
    assert calendar["Total " + months.index].tolist() == pytest.approx(months.tolist())


@pytest.mark.parametrize("suffix", [".html", ".xlsx"])
def test_any_frontier(tmp_path, suffix):
    model = rba.Bipartite([[0.5, 0.1], [0.2, 0.3]], ["tv", "web"])
    box = rba.DNorm(model, lower=0.05, gamma=1)
    frontiers = [
        rba.Problem(box, 3, minimum={"tv": 2}).frontier(budget=[1, 2, 4]),
        rba.Problem(box, 3).frontier(gamma=[0, 1, 2]),
        rba.Cover(model, 1.0).frontier(level=[0.5, 1.0]),
    ]
    for frontier in frontiers:
        for baseline in (None, {"tv": 2}):
            rba.save_comparison(frontier, tmp_path / f"page{suffix}", baseline)
            if suffix == ".html":
                words = (tmp_path / "page.html").read_text("utf-8")
                assert words.count('class="proposal"') == frontier["value"].notna().sum()
                assert ("has no plan" in words) == frontier["value"].isna().any()
            else:
                summary = pd.read_excel(tmp_path / "page.xlsx", header=1, engine="openpyxl")
                costs = frontier["cost"].dropna().tolist()
                assert summary["Spend"].head(len(costs)).tolist() == costs

    stored = pickle.loads(pickle.dumps(frontiers[1]))
    assert type(stored["allocation"][0]) is dict
    with pytest.raises(rba.InputError, match="Trace it again"):
        rba.save_comparison(stored, tmp_path / "page.html")


def test_a_share_of_the_budget_moves_along_a_frontier(model):
    problem = model.mix().plan(4, change=None, rules="tv<=10%")
    frontier = problem.frontier(budget=[problem.budget / 2, 2 * problem.budget])
    for budget, plan in zip(frontier["budget"], frontier["allocation"]):
        of_tv = sum(units for label, units in plan.items() if label[0] == "tv")
        assert of_tv == pytest.approx(0.1 * budget)


def test_fifty_geos_and_a_dozen_budgets_can_be_mailed(tmp_path):
    lines = pd.MultiIndex.from_product([range(10), [f"geo {i}" for i in range(50)]])
    rng = np.random.default_rng(0)
    dates = pd.date_range("2026-01-05", periods=52, freq="7D")
    spend = pd.DataFrame(rng.uniform(1e3, 1e5, (52, 500)), dates, lines)
    mix = rba.Mix.from_draws(spend, rng.uniform(1e4, 3e5, (4, 500)), [1], rba.curves.Logarithm, 1e4)
    problem = mix.plan(2, decide=["channel", "geo", "period"])
    frontier = problem.frontier(budget=problem.budget * np.linspace(0.8, 1.2, 12))
    rba.save_comparison(frontier, tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 1e6


def test_bad_proposals(proposals, tmp_path):
    with pytest.raises(rba.InputError, match=r"\.html or \.xlsx"):
        rba.save_comparison(proposals, tmp_path / "plan.csv")
    with pytest.raises(rba.InputError, match="Solve it first"):
        rba.save_comparison({"a": rba.Problem(rba.Bipartite([[0.5]]), 1)}, tmp_path / "a.html")


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium and its driver")
def test_in_a_browser_at_a_phones_width_by_keyboard_and_in_print(page, proposals):
    from selenium import webdriver
    from selenium.webdriver.common.keys import Keys

    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.add_argument("--disable-background-networking")
    options.add_experimental_option(
        "mobileEmulation", {"deviceMetrics": {"width": 360, "height": 700}}
    )
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.get(page.as_uri())

        def shown():
            headings = browser.find_elements("css selector", ".proposal h2")
            return [heading.text for heading in headings if heading.is_displayed()]

        def press(*keys):
            webdriver.ActionChains(browser).send_keys(*keys).perform()

        assert shown() == [ODD_PROPOSAL]
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        press(Keys.TAB * 3, Keys.ARROW_RIGHT * 2)  # past two tables, to the choice
        assert shown() == ["bold"]
        browser.find_elements("tag name", "label")[1].click()
        assert shown() == [ODD_PROPOSAL + "!"]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert shown() == list(proposals)


def test_proposals_with_other_goals_and_windows_are_compared_in_outcome(model, tmp_path):
    mix = model.mix()
    plans = {"net": mix.plan(4, hurdle=1.5).solve(), "longer": mix.plan(5).solve()}
    rba.save_comparison(plans, tmp_path / "plans.xlsx", experiments=False)
    summary = pd.read_excel(tmp_path / "plans.xlsx", header=1, engine="openpyxl")
    window = range(WEEKS, WEEKS + 4)
    gain = model.added(plans["net"].allocation, window) - model.added(
        model.baseline(window), window
    )
    assert summary["Mean gain (sales)"][0] == pytest.approx(gain.mean())
    assert {"Periods", "Its own baseline"} <= set(summary.columns)
