"""The command line's flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from .plan_flags import describe_plan

UNCERTAINTIES = (
    "none",
    "credible",
    "expected",
    "box",
    "dnorm",
    "ellipsoid",
    "separable",
    "hyperparametric",
    "outages",
)
# Flags that are read as numbers once the decimal mark is known. Fractions may be in per cent.
NUMBERS = ("power", "time_limit", "radius", "demand_gamma")
FRACTIONS = ("remaining", "confidence", "activation", "epsilon", "delta", "gap")
_PLAN = "a table of source and units (or spend), the JSON of `rba solve`, or LABEL=N,LABEL=N"
_PER_SOURCE = "a number, LABEL=N,LABEL=N, both as in 5,tv=9, or a column of FILE or of --sources"
_NEGATIVE_AMOUNT = re.compile(r"-[\d.,$€£]")
_LONG_FLAG = re.compile(r"--[\w-]+")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


class _Joined(argparse.Action):
    """A flag that is given again adds to what it said, as in --carry 0.5 --carry tv=0.2."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not None and ("=" in earlier or "=" in values):
            values = f"{earlier};{values}"
        setattr(namespace, self.dest, values)


def _describe_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table with a row for each edge (text, a workbook or Parquet, packed or not; - is "
        "standard input), or a model that PyMC-Marketing, Meridian or Robyn saved",
    )
    _describe_table(parser.add_argument_group("the table"))
    _describe_uncertainty(parser.add_argument_group("uncertainty"))
    _describe_siting(parser.add_argument_group("siting"))
    _describe_curves_and_time(parser.add_argument_group("response curves and time"))
    _describe_fitted_model(parser.add_argument_group("a fitted marketing-mix model"))
    _describe_trials_and_networks(parser.add_argument_group("wear-out, rivals and networks"))
    limits = parser.add_argument_group("limits")
    _describe_goals(limits)
    _describe_sources(limits)
    _describe_rules(limits)
    _describe_running(parser.add_argument_group("running"))


def _describe_table(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--source",
        default="source",
        metavar="COLUMNS",
        help="the channel; join several columns with commas",
    )
    add("--target", metavar="COLUMNS", help="the audience")
    add("--p", help="the chance per unit: a column (default p) or a number")
    add("--scenario", metavar="COLUMNS", help="the scenario that a row belongs to")
    add("--probabilities", metavar="COLUMN", help="of the scenarios (default equal)")
    add("--weights", metavar="COLUMN", help="what reaching the target is worth (default 1)")
    add("--wide", action="store_true", help="a row for each target and a column for each source")
    add("--sheet", help="the sheet of a workbook FILE")
    add("--encoding", help="of text files, if it is not found rightly")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark of files and flags, if numbers such as 1.234 are ambiguous",
    )


def _describe_uncertainty(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--successes", metavar="COLUMN", help="such as clicks")
    add("--trials", metavar="COLUMN", help="such as impressions")
    add(
        "--prior",
        metavar="A,B",
        help="fitted (the default for credible), or earlier successes and failures (1,1)",
    )
    add(
        "--uncertainty",
        choices=UNCERTAINTIES,
        help="the set; with counts, none plans for the posterior mean",
    )
    add("--gamma", help="the size of an ellipsoid, dnorm or separable set; the count of outages")
    add("--outages", metavar="COUNT", help="so many sources may fail, beside any other doubt")
    add("--demand-lower", help="the least of each weight: a share such as 60%%, or a column")
    add("--demand-gamma", metavar="COUNT", help="how many weights fall at once (default all)")
    add("--demand-upper", help="the most of each weight; demand then moves, and keeps its total")
    add("--remaining", help="for outages: the share of its chances that a failed source keeps (0)")
    add(
        "--confidence",
        help="of a credible set or intervals from counts (0.95), or of a network's sampling (0.99)",
    )
    for flag in ("lower", "upper", "sigma"):
        add(f"--{flag}", help=f"each edge's {flag}, without counts: a column or a number")
    add(
        "--power",
        help="for separable: each edge costs its share of the way to --lower, to this power",
    )
    add("--features", metavar="COLUMNS", help="for hyperparametric")
    add(
        "--link",
        choices=["linear", "logistic", "probit"],
        help="for hyperparametric (default logistic)",
    )
    add("--theta", metavar="LOW,HIGH", help="for hyperparametric; write --theta=-1,1 (the default)")


def _describe_siting(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--radius", help="a source reaches the targets within this distance, with the chance --p")
    add("--distance", metavar="COLUMN", help="FILE has a row for each source, target and distance")
    add("--coordinates", metavar="X,Y", help="FILE has a row for each target, with these columns")
    add("--geographic", action="store_true", help="they are latitude,longitude; --radius is metres")
    add("--sites", metavar="TABLE", help="a row for each site (default: a site at each target)")


def _describe_curves_and_time(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--points",
        action="store_true",
        help="FILE has points of response curves: a row for each, or with --wide a column a source",
    )
    add(
        "--spend",
        metavar="COLUMN",
        help="for --points (default spend); with counts, what each row cost: the plan then moves "
        "that spend so as to get most successes",
    )
    add("--response", metavar="COLUMN", help="for --points (default response)")
    add(
        "--periods",
        help="plan over time: their number, their labels joined by commas, or dates such as "
        "2027-01-04..2027-03-29, which are weekly unless :day or :month follows",
    )
    add(
        "--carry",
        action=_Joined,
        help=f"the share of exposure that lasts into the next period: {_PER_SOURCE}",
    )
    add("--after", type=int, metavar="N", help="count this many periods after the last too")
    add(
        "--season",
        action=_Joined,
        help="a factor for each period: numbers in order, or PERIOD=N,PERIOD=N",
    )


def _describe_fitted_model(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--draws", type=int, metavar="N", help="how many of the posterior's to take (default 500)")
    add("--no-history", action="store_true", help="leave out what past spend carries in")
    by_channel = "a number or CHANNEL=N,CHANNEL=N; by default the last year's average"
    add("--prices", action=_Joined, help=f"of a unit of media: {by_channel}")
    add("--revenue", action=_Joined, help="of a unit of the outcome: a number, or GEO=N,GEO=N")
    add("--frequency", action=_Joined, help=f"of a channel with reach and frequency: {by_channel}")


def _describe_trials_and_networks(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--chances",
        metavar="TABLE",
        help="source, trial and p for each trial; with a rival, also rival_p and turnover",
    )
    add("--rival", action=_Joined, help=f"the rival's units: {_PER_SOURCE}")
    add(
        "--network",
        action="store_true",
        help="FILE is a network's edge list; --p may be weighted_cascade",
    )
    add("--undirected", action="store_true", help="each line of the network is an arc both ways")
    add("--diffusion", choices=["cascade", "threshold"], help="default cascade")
    add("--activation", help="the chance that a unit seeds its node (default 1)")
    add("--epsilon", help="the relative sampling error (default 0.02)")


def _describe_goals(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--budget", help="the most to spend, or against the baseline's cost: 120%%, +20%% or -5%%")
    add(
        "--level",
        help="instead of a budget: find the cheapest plan that is sure of this much, or of a "
        "share of all targets (for a fitted model, of the baseline's value): 80%%",
    )
    add(
        "--period-budget",
        action=_Joined,
        help="the most to spend in each period: a number, or PERIOD=N,PERIOD=N",
    )
    add("--min-return", metavar="RATE", help="only plans worth this much for each of cost")
    add(
        "--max-cost-per",
        metavar="AMOUNT",
        help="only plans that cost at most this for each of value",
    )
    add("--hurdle", metavar="RATE", help="the most of value less this much for each of cost")
    add(
        "--baseline", metavar="PLAN", help=f"your present plan, to beat and take shares of: {_PLAN}"
    )


def _describe_sources(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--sources",
        metavar="TABLE",
        help="a row for each source, with any of cost, capacity, minimum, max_spend, "
        "min_spend, fixed_cost, minimum_if_used, group, carry and rival",
    )
    add("--cost", action="append", help=f"of a unit: {_PER_SOURCE}")
    add("--fixed-cost", action="append", help=f"a fee for using a source: {_PER_SOURCE}")
    amounts = "N is units, money ($300) or a share of the baseline's units (150%%)"
    for flag in ("capacity", "minimum", "minimum-if-used"):
        add(f"--{flag}", action="append", help=f"{_PER_SOURCE}; {amounts}")
    add("--fix", action="append", metavar="LABEL=N", help=f"fix a source; {amounts}")


def _describe_rules(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--limit",
        action="append",
        metavar="RULE",
        help="on the spend of sources or groups: 'tv+radio<=5000', or 'tv>=30%%' of the budget",
    )
    add("--limit-units", action="append", metavar="RULE", help="the same, on units")
    add(
        "--limit-used",
        action="append",
        metavar="RULE",
        help="on how many are used: 'all<=5', 'agency a+agency b<=1', or 'radio<=tv' (only with)",
    )
    add(
        "--limit-ever",
        action="append",
        metavar="RULE",
        help="the same, on how many are used in any period",
    )
    add(
        "--flights",
        action="append",
        metavar="RULE",
        help="run in spells: 'tv+radio:length=3,gap=2,count=2'",
    )
    add(
        "--floor",
        action="append",
        metavar="RULE",
        help="the least value from some targets: 'north+east>=5000'",
    )
    add(
        "--equal-spend",
        action="append",
        metavar="A+B",
        help="the same total on each of these, or on each member of a group",
    )
    add("--continuous", action="store_true", help="allow fractions of a unit")
    add(
        "--objective",
        help="worst_case (the default, but expected for a fitted posterior), ratio, regret, "
        "expected, or cvar=SHARE; for the gain over the baseline, lift or lift-cvar=SHARE",
    )


def _describe_running(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--cluster",
        metavar="ADDRESS",
        help="keep FILE, a folder of Parquet files, on this Dask cluster; local starts one",
    )
    add("--adversary", choices=["decomposition", "sfm", "frank_wolfe"])
    add("--delta", help="the grid step of sfm")
    add(
        "--option",
        action="append",
        metavar="NAME=VALUE",
        help="any other option; `rba backends` lists them",
    )
    add("--random-state", type=int, default=0, metavar="SEED")
    add("--json", action="store_true", help="print only JSON")


def _describe_solving(parser: argparse.ArgumentParser, several_backends: bool = False) -> None:
    if several_backends:
        parser.add_argument(
            "--backend",
            "--backends",
            help="joined by commas; by default all that can solve the problem",
        )
    else:
        parser.add_argument("--backend", default="auto", help="see `rba backends` (default auto)")
        parser.add_argument(
            "--overspend", metavar="FACTOR", help="for saturate: a factor, or theory"
        )
    parser.add_argument("--time-limit", metavar="SECONDS")
    parser.add_argument(
        "--verbose", action="store_true", help="show each step's time, value and bound as it ends"
    )
    parser.add_argument("--gap", help="stop within this share of the optimum (default 0.001)")


def _describe_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--report", metavar="PAGE.html", help="write a self-contained page")
    add("--outcome", metavar="WORD", help="what value is counted in, such as sales")
    add("--currency", metavar="SIGN", help="what cost is counted in, such as € or EUR")
    add("--compare-with", metavar="PLAN", help="show the change from an earlier proposal")


def _describe_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="TABLE", help="write a .csv or .xlsx")


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rba", description="Spread a budget so as to do best in the worst case, with proof."
    )
    parser.add_argument("--version", action="version", version=f"rba-model {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    describe_plan(command("plan", "plan a window of periods on a fitted marketing-mix model"))

    solve = command("solve", "find a plan, and explain it")
    _describe_problem(solve)
    _describe_solving(solve)
    _describe_report(solve)
    solve.add_argument(
        "--alternatives", type=int, metavar="N", help="also the next best plans with other sources"
    )
    _describe_output(solve)

    evaluate = command("evaluate", "the worst case of a plan that you have")
    _describe_problem(evaluate)
    evaluate.add_argument("--allocation", required=True, metavar="PLAN", help=_PLAN)
    _describe_report(evaluate)
    _describe_output(evaluate)

    verify = command("verify", "set a plan against the exact optimum")
    _describe_problem(verify)
    _describe_solving(verify)
    verify.add_argument("--allocation", metavar="PLAN", help=f"{_PLAN}; by default the backend's")

    compare = command("compare", "run several backends")
    _describe_problem(compare)
    _describe_solving(compare, several_backends=True)

    frontier = command("frontier", "solve for several budgets, gammas, levels, returns or hurdles")
    _describe_problem(frontier)
    _describe_solving(frontier)
    _describe_output(frontier)
    frontier.add_argument("--report", metavar="PAGE.html", help="write one page for all the plans")
    frontier.add_argument("--plot", metavar="IMAGE", help="write a .png, .svg or .pdf")

    backends = command("backends", "list the backends")
    backends.add_argument("--json", action="store_true", help="print only JSON")

    warm = command("warm", "compile and cache every kernel now, as for an image or a cluster")
    warm.add_argument("--cluster", metavar="ADDRESS", help="on its workers too")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:
        follows_a_flag = bool(joined) and _LONG_FLAG.fullmatch(joined[-1])
        if follows_a_flag and _NEGATIVE_AMOUNT.match(word):
            joined[-1] += f"={word}"  # On its own, argparse would take -30% for a flag.
        else:
            joined.append(word)
    return build().parse_args(joined)
