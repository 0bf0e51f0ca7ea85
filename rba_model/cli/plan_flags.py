"""The flags of `rba plan`."""

from __future__ import annotations

import argparse

_BY_PERIOD = "a number, NAME=N,NAME=N, or a table by period"


def describe_plan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a model that PyMC-Marketing, Meridian or Robyn saved"
    )
    add = parser.add_argument_group("the plan").add_argument
    add("--settings", metavar="TOML", help="these arguments as keys; a flag overrides the file")
    add("--periods", help="a count of the next periods, 2027-04-01..2027-06-30, or 2027-Q2")
    add(
        "--budget",
        action="append",
        help="money, none, or against the baseline: 100%% (the default) or +10%%; repeat the flag "
        "to set several side by side",
    )
    add("--baseline", help="'last year' (the default), average, or a table of spend")
    add("--spent", metavar="TABLE", help="the actual spend since the data ended")
    add("--then", help="what is spent outside the window: baseline (the default) or nothing")
    add(
        "--decide",
        metavar="KEYS",
        help="what gets an amount of its own: any of channel (the default), geo, period, month "
        "and quarter, joined by commas",
    )
    add(
        "--change",
        help="how far each channel's total may move: 30%% (the default), -20%%..+50%%, "
        "tv=10%%,others=40%%, or none",
    )
    add(
        "--limit",
        "--rules",
        dest="rules",
        action="append",
        metavar="RULE",
        help="on a channel, geo, month or quarter: 'tv+radio<=40%%', '2027-05<=1e6'",
    )
    add("--objective", help="mean, worst_case, cvar=SHARE, lift, lift-cvar=SHARE, ratio or regret")
    add("--min-return", metavar="RATE", help="only plans worth this much for each of cost")
    add("--hurdle", metavar="RATE", help="the most of value less this much for each of cost")
    add("--level", help="the cheapest plan with this value, or this share of the baseline's")

    add = parser.add_argument_group("what the model cannot know").add_argument
    add("--prices", help=f"of a unit of media: {_BY_PERIOD}")
    add("--revenue", help=f"of a unit of the outcome: {_BY_PERIOD}")
    add("--frequency", help=f"how often each person is reached: best, {_BY_PERIOD}")
    add("--season", help="a factor on the effect: numbers in order, or a table by period")

    add = parser.add_argument_group("running").add_argument
    add("--evaluate", metavar="PLAN", help="value this plan, and list the rules that it breaks")
    add("--proposal", metavar="NAME", help="take only this one of the settings or of the workbook")
    add("--gap", help="stop within this share of the optimum (default 0.001)")
    add("--time-limit", metavar="SECONDS", help="for each proposal")
    add("--encoding", help="of text files, if it is not found rightly")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if in doubt")

    add = parser.add_argument_group("what to hand over").add_argument
    add("--report", metavar="PAGE.html", help="write one self-contained page")
    add("--output", metavar="TABLE", help="write a workbook (.xlsx), or one plan as .csv")
    add("--experiments", action="store_true", help="estimate which channel to test first")
    add("--outcome", metavar="WORD", help="what value is counted in, such as sales")
    add("--currency", metavar="SIGN", help="what cost is counted in, such as € or EUR")
    add("--json", action="store_true", help="print only JSON")
