"""A marketing-mix model written out with loops, which shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import rba_model as rba

FIRST_WEEK = "2025-01-06"
WEEKS = 70
CHANNELS = ["tv", "web", "radio"]
GEOS = ["north", "south"]

FORMULAS = {
    "Hill": lambda z, half, slope: z**slope / (z**slope + half**slope),
    "Tanh": lambda z, rate: np.tanh(rate * z),
    "Power": lambda z, power: z**power,
    "Logarithm": np.log1p,
    "Sigmoid": lambda z, rate, middle: (
        1 / (1 + np.exp(rate * (middle - z))) - 1 / (1 + np.exp(rate * middle))
    ),
}
CONCAVE = {
    "gentle Hill": ("Hill", {"half": (0.4, 2), "slope": (0.6, 1)}),
    "Tanh": ("Tanh", {"rate": (0.3, 1.5)}),
    "Power": ("Power", {"power": (0.3, 0.9)}),
    "Logarithm": ("Logarithm", {}),
}
S_SHAPED = {
    "steep Hill": ("Hill", {"half": (0.6, 2), "slope": (1.2, 3)}),
    "Sigmoid": ("Sigmoid", {"rate": (1.5, 4), "middle": (0.6, 1.6)}),
}


@dataclass
class Simulator:
    spend: pd.DataFrame
    effect: np.ndarray
    lags: np.ndarray
    family: str
    scale: np.ndarray
    parameters: dict

    @classmethod
    def at_random(cls, rng, shape="Tanh", geos=False, draws=6, channels=3, money=1e4, lags=3):
        names = CHANNELS[:channels]
        lines = pd.MultiIndex.from_product([names, GEOS]) if geos else pd.Index(names)
        scale = money * rng.uniform(0.3, 3, len(lines))
        dates = pd.date_range(FIRST_WEEK, periods=WEEKS, freq="7D")
        spend = pd.DataFrame(scale * rng.gamma(4, 0.25, (WEEKS, len(lines))), dates, lines)
        size = (draws, len(lines))
        effect = scale * rng.uniform(1, 4, len(lines)) * rng.lognormal(0, 0.4, size)
        decay = rng.uniform(0.1, 0.7, size)[..., None] ** np.arange(lags)
        family, ranges = (CONCAVE | S_SHAPED)[shape]
        parameters = {name: rng.uniform(*ends, size) for name, ends in ranges.items()}
        return cls(spend, effect, decay / decay.sum(-1, keepdims=True), family, scale, parameters)

    def mix(self):
        curve = getattr(rba.curves, self.family)
        return rba.Mix.from_draws(
            self.spend, self.effect, self.lags, curve, self.scale, "sales", **self.parameters
        )

    def outcome(self, calendar):
        """In each draw, of a calendar of weeks × lines."""
        exposure = np.zeros((len(calendar), *self.effect.shape))
        for lag in range(self.lags.shape[-1]):
            earlier = calendar[: len(calendar) - lag, None] / self.scale
            exposure[lag:] += self.lags[..., lag] * earlier
        return (self.effect * FORMULAS[self.family](exposure, **self.parameters)).sum(axis=(0, 2))

    def repeated(self, weeks):
        """The data, and after it the same week of the year before."""
        calendar = list(self.spend.to_numpy())
        while len(calendar) < weeks:
            calendar.append(calendar[-52])
        return np.array(calendar[:weeks])

    def added(self, plan, window, around=None):
        """In each draw, what a plan in the window adds to the calendar around it."""
        if around is None:
            around = self.repeated(window.stop + self.lags.shape[-1])
        first = max(window.start - self.lags.shape[-1], 0)
        without = around.copy()
        without[window] = 0
        with_it = without.copy()
        with_it[window] = np.reshape(np.asarray(plan), (-1, len(window))).T
        return self.outcome(with_it[first:]) - self.outcome(without[first:])

    def baseline(self, window):
        return self.repeated(window.stop)[window].T.ravel()


def day(week):
    return (pd.Timestamp(FIRST_WEEK) + pd.Timedelta(weeks=week)).strftime("%Y-%m-%d")


def dates_of(window):
    return f"{day(window.start)}..{day(window.stop - 1)}"


def tail_mean(values, share):
    """The mean of the worst `share` of equally likely values."""
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return np.sort(values) @ weights / weights.sum()
