"""What a problem's figures cover, and so which words they may be given.

"Guarantee" is kept for a figure that holds in every member of a declared set.
"""

from __future__ import annotations

from typing import NamedTuple

from ..counts.draws import Draws
from ..mix.about import AboutSome
from ..rules.data import ProblemData
from ..sets.base import Profile

NO_DOUBT = "if the one model is right: no doubt was declared about it"


def is_one_model(profile: Profile) -> bool:
    return profile.probabilities is not None and len(profile.probabilities) == 1


def left_out(profile: Profile) -> AboutSome | None:
    """The fit, if the scenarios are the draws that `Mix.over` took of it, and not all of them."""
    about = profile.models[0]._about
    if not isinstance(about, AboutSome) or profile.probabilities is None:
        return None
    if len(profile.models) != about.used:
        return None
    return about if all(model._about is about for model in profile.models) else None


def is_partial(declared: ProblemData) -> bool:
    """Whether the scenarios are only some of the draws that a fit or a posterior allows."""
    return isinstance(declared.influence, Draws) or left_out(declared.profile) is not None


def scenario_noun(profile: Profile) -> str:
    about = profile.models[0]._about
    if about:
        return "rival models" if about.rivals else "draws"
    return "scenarios"


def those_used(profile: Profile) -> str:
    """For a problem that leaves draws out."""
    noun = scenario_noun(profile) if profile.models[0]._about else "draws"
    if is_one_model(profile):
        return f"the one {noun.removesuffix('s')} used"
    return f"the {len(profile.models):,} {noun} used"


def where(share: float | None, scenarios: str) -> str:
    """Where an objective's figure holds, among these scenarios."""
    if not share:
        return f"in the worst of {scenarios}"
    if share == 1:
        return f"on average over {scenarios}"
    return f"on average over the worst {100 * share:g}% of {scenarios}"


def where_used(share: float | None, profile: Profile) -> str:
    if is_one_model(profile):
        return f"in {those_used(profile)}"
    return where(share, those_used(profile))


def measure(declared: ProblemData) -> str:
    """A short name for a plan's value, as on an axis or above a column."""
    share = declared.criterion.share
    if is_one_model(declared.profile):
        return "value"
    if not share:
        return "worst case"
    return "mean" if share == 1 else f"mean of the worst {100 * share:g}%"


class Claim(NamedTuple):
    """A plan {verb}s so much{tail}."""

    verb: str
    tail: str = ""


def claim_of(declared: ProblemData, guarantee: str = "proven") -> Claim:
    profile = declared.profile
    share = declared.criterion.share
    neutral = "score" if declared.criterion.relative else "yield"
    if is_partial(declared):
        return Claim(neutral, f" {where_used(share, profile)}")
    if is_one_model(profile):
        return Claim(neutral)
    if share == 1:
        return Claim("average")
    if share:
        return Claim("average", f" over its worst {100 * share:g}% of the scenarios")
    if "cvar" in declared.features():
        return Claim("promise")
    if guarantee == "estimated":
        return Claim(neutral, " in the worst case found")
    if guarantee == "statistical":
        return Claim(neutral, " in the sampled worst case")
    return Claim("guarantee")


def legend(declared: ProblemData) -> str:
    """What the values in a table of results are."""
    profile = declared.profile
    aim = declared.criterion
    subject = f"Each value is the {aim.quantity}," if aim.relative else "Each value is"
    if is_partial(declared):
        said = f"{subject} {where_used(aim.share, profile)}, and is proven only there."
        about = left_out(profile)
        if about:
            said += f" The fit has {about.all_draws.draws:,} {scenario_noun(profile)}."
        return said
    if is_one_model(profile):
        return f"{subject} what a plan gets {NO_DOUBT}."
    return f"{subject} {aim.where}."
