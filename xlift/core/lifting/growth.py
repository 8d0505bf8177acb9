"""How a record's fields change as their risk rises (after Heffernan and Tawn, 2004).

On the normal scale, a field whose risk has the score R is

    z = usual + (R - origin) · direction + spread · e

where e is the event's own pattern. The sizes of its highs, lows and steps each change with R.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from xlift.core.risk.functional import quantile

FLOOR = 0.5  # of the usual spread, added to each cell's: at a site there is none to divide by
LEAST_SPREAD = 1e-3
SLOPE = 0.25  # the standard deviation of a prior, around 0, on the slopes of the pattern's size
FLAT = np.array(
    [0.02, 0.02, 0.002, 0.02]
)  # a few hundredths of each size, so that 0 has a logarithm
# A scenario's sizes take so much from its parent, and from another strong day. The squares sum to
# 1.2 and not to 1: the sizes' own lines are uncertain, and the more so beyond the record.
OWN, OTHER = 0.7, 0.85
ALIKE = 2.0  # strong days come in spells: so many count as one


@dataclass(frozen=True, eq=False)
class Growth:
    usual: np.ndarray  # each cell's mean score, as (day, cell)
    direction: np.ndarray  # its slope on R
    spread: np.ndarray  # its standard deviation around that line, on strong days
    origin: float  # the R of an ordinary day
    centre: float  # the mean R of the strong days
    highest: float  # the highest peak of e among them, above its median
    adjoining: np.ndarray  # (2, pair): the cells that are next to each other
    # The rest are of the logarithms of four sizes: of e's lows, highs, steps and daily changes.
    slopes: np.ndarray  # on R
    means: np.ndarray
    scatter: np.ndarray  # (strong day, 4): the departures from those lines

    @classmethod
    def fit(
        cls,
        strong: np.ndarray,
        risks: np.ndarray,
        quantiles: np.ndarray,
        ordinary: np.ndarray,
        adjoining: np.ndarray,
    ) -> "Growth":
        """From the scores (field, day, cell) of strong days, and of a sample of all days.

        `risks` are the strong days' R, and `quantiles` the normal scores of their ranks. The
        direction joins the mean of all days to the mean of the strong ones. A regression among the
        strong days alone would be far noisier, and one on all days would describe ordinary weather.
        """
        origin = float(risks.mean() - _slope(quantiles, risks, 0.0) * quantiles.mean())
        usual = _mean(ordinary, 0.0)
        anomaly = strong - usual
        rise = np.where(np.isnan(strong), np.nan, np.maximum(risks - origin, 1e-3)[:, None, None])
        direction = _mean(anomaly, np.nan) / _mean(rise, np.nan)
        # A cell that no strong day has seen does as the others do.
        direction[np.isnan(direction)] = np.nanmean(direction)
        residual = anomaly - rise * direction
        variance = _mean(residual**2, np.nan)
        typical = max(float(np.nanmedian(variance)), LEAST_SPREAD**2)
        spread = np.sqrt(np.where(np.isnan(variance), typical, variance) + FLOOR**2 * typical)

        patterns = residual / spread
        sizes = np.array([_sizes(pattern, adjoining) for pattern in patterns])
        slopes = np.array([_slope(risks, side, ALIKE * side.var() / SLOPE**2) for side in sizes.T])
        means = sizes.mean(axis=0)
        scatter = sizes - means - np.outer(risks - risks.mean(), slopes)
        highest = max(np.nanmax(pattern) - _median(pattern) for pattern in patterns)
        numbers = origin, float(risks.mean()), float(highest)
        return cls(usual, direction, spread, *numbers, adjoining, slopes, means, scatter)

    def pattern(self, scores: np.ndarray, risk: float) -> np.ndarray:
        """The e of a field."""
        return (scores - (self.usual + (risk - self.origin) * self.direction)) / self.spread

    def field(self, pattern: np.ndarray | float, risk: float) -> np.ndarray:
        return self.usual + (risk - self.origin) * self.direction + self.spread * pattern

    def grown(
        self, pattern: np.ndarray, risk: float, wanted: float, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pattern with the highs and lows that it would have at another risk; and with the steps.

        With `rng`, its sizes are blended with those of some other strong day. A few events then
        give as wide a range of contrasts as all strong days show.
        """
        factors, departure = self._growth(wanted) / self._growth(risk), pattern - _median(pattern)
        if rng is not None:
            own = _sizes(pattern, self.adjoining) - self.means - (risk - self.centre) * self.slopes
            blend = np.exp((OWN - 1) * own + OTHER * rng.choice(self.scatter))
            # One day's sharp peak at another's large size would be like nothing observed.
            blend[1] = min(blend[1], max(self.highest / (np.nanmax(departure) + 1e-12), 1))
            factors *= blend
        low, high, steps, daily = factors
        scaled = departure * np.where(departure < 0, low, high)
        grown, steep = scaled + (np.nanmean(pattern) - np.nanmean(scaled)), steps * pattern
        change = daily * _change(pattern)
        return _changing(grown, change), _changing(steep, change)

    def at(self, cells: np.ndarray, weight: np.ndarray, known: np.ndarray) -> "Growth":
        """On other cells: each is like one of these by some weight, and else like the `known`."""
        maps = {
            name: weight * values[:, cells] + (1 - weight) * values[:, known].mean(1, keepdims=True)
            for name in ("usual", "direction", "spread")
            for values in [getattr(self, name)]
        }
        return dataclasses.replace(self, **maps)

    def _growth(self, risk: float) -> np.ndarray:
        """A size grows along a line, which is the cautious way, and shrinks without reaching 0."""
        change = self.slopes * (risk - self.centre)
        return np.where(change > 0, 1 + change, np.exp(change))


def _mean(fields: np.ndarray, otherwise: float) -> np.ndarray:
    present = ~np.isnan(fields)
    count = present.sum(axis=0, dtype=np.int32)
    return np.where(count > 0, fields.sum(axis=0, where=present) / np.maximum(count, 1), otherwise)


def _median(values: np.ndarray) -> float:
    return float(quantile(values[~np.isnan(values)], 0.5))


def _sizes(pattern: np.ndarray, adjoining: np.ndarray) -> np.ndarray:
    """The logarithms of the root mean square lows and highs, from the median, and changes."""
    values = pattern[~np.isnan(pattern)]
    values = values - _median(values)
    steps = np.subtract(*(pattern.take(cells, axis=1) for cells in adjoining))
    parts = (
        np.minimum(values, 0),
        np.maximum(values, 0),
        steps[~np.isnan(steps)],
        np.array(_change(pattern)),
    )
    return np.log([np.sqrt((part**2).sum() / max(part.size, 1)) for part in parts] + FLAT)


def _change(pattern: np.ndarray) -> float:
    """The root mean square change from one day to the next; 0 for one day."""
    changes = np.diff(pattern, axis=0)
    changes = changes[~np.isnan(changes)]
    return float(np.sqrt((changes**2).sum() / max(changes.size, 1)))


def _changing(pattern: np.ndarray, change: float) -> np.ndarray:
    """An episode's pattern, with its days moved toward their mean if they change by more."""
    if (own := _change(pattern)) <= change:
        return pattern
    lasting = _mean(pattern, np.nan)
    return lasting + (pattern - lasting) * change / own


def _slope(x: np.ndarray, y: np.ndarray, ridge: float) -> float:
    x = x - x.mean()
    return float((x * y).sum() / ((x * x).sum() + ridge + 1e-12))
