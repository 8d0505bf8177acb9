"""The risk stage: which cells count, and how extreme each day of a record is."""

from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.array.overlap import overlap

from xlift.core.events import decluster, observed, unbroken
from xlift.core.frequency import Frequency
from xlift.core.risk import Risk
from xlift.errors import XliftError, remarks, warn
from xlift.settings import Settings, describe
from xlift.stages import graphs, places
from xlift.stages.margins import Margins
from xlift.stages.record import Record, chunk_shape
from xlift.stages.space import Space
from xlift.stages.timeline import Timeline

FEWEST_EXCEEDANCES = 5  # for θ
DRIFT_LEVELS = np.array([0.9, 0.99])
EXPECTED, PLAUSIBLE = 15, range(5, 45)  # events past one level: within a factor of three


def cell_weights(space: Space, settings: Settings) -> np.ndarray:
    """Each cell's say in the risk, from the site, the region and the weights."""
    weights = np.ones(space.size)
    if settings.site:
        weights = (np.arange(space.size) == places.nearest(space, settings.site)).astype(float)
    if isinstance(settings.region, tuple):
        weights *= space.inside(settings.region)
    elif settings.region is not None:
        weights *= places.as_mask(space.field(settings.region, "region"), "region")
    if isinstance(settings.weights, str):
        weights *= places.areas(space)
    elif settings.weights is not None:
        given = np.nan_to_num(space.field(settings.weights, "weights").astype(float), posinf=-1)
        if (given < 0).any():
            raise XliftError("weights must be finite and not negative.")
        weights *= given
    if not weights.any():
        raise XliftError("No cell is left to decide the risk. Check the region and the weights.")
    return weights


def measure_risk(record: Record, margins: Margins, settings: Settings) -> xr.Dataset:
    """The risk of every day, its return period, and θ. This reads the record once."""
    record.time.require_rate()
    said = remarks([record.remarks, margins.attrs])
    margins.check_months(record.time.months, said)
    weights = cell_weights(record.space, settings) * np.asarray(margins.fitted)
    if not weights.any():
        raise XliftError(
            "No cell that decides the risk has fitted margins. Choose a site or a region with data."
        )
    risk = Risk(settings.risk, weights, settings.min_coverage)
    own = {"risk_probe": risk.probe(settings.duration)} if callable(settings.risk) else {}
    values = risk_series(record, margins, risk, settings.duration)
    _require_enough(values, settings)

    time = record.time
    frequency = Frequency.estimate(
        values, time.day, time.per_year, settings.risk_probability, settings.duration
    )
    attrs = (
        said
        | own
        | {
            "risk": str(describe(settings, ["risk"])["risk"]),
            "extremal_coefficient": frequency.theta,
            "days_per_year": time.per_year,
            "days_observed": frequency.n_days,
            "duration": settings.duration,
        }
    )
    _warn_of_gaps(attrs, values, time, settings)
    low, high = thetas_by_level(values, time.day, frequency, settings.duration, DRIFT_LEVELS)
    doubts = _contradiction(values, time, frequency, settings), drift(low, high, frequency.n_days)
    if any(doubts):
        warn(attrs, " ".join(doubts).strip())
    return xr.Dataset(
        {
            "risk": (time.dim, values, RISK_ATTRS),
            "return_period": (time.dim, frequency.period(values), period_attrs(time.unit)),
            "day_number": (time.dim, time.day, {"long_name": "calendar day, from any origin"}),
            "season": (time.dim, time.year, {"long_name": "year in which the season began"}),
            "weight": record.space.restore(weights, attrs={"long_name": "weight in the risk"}),
        },
        {time.name: time.labels},
        attrs,
    )


RISK_ATTRS = {"long_name": "risk on the uniform scale", "units": "1"}


def period_attrs(unit: str) -> dict[str, str]:
    return {"long_name": "return period", "units": unit}


def risk_series(
    record: Record, margins: Margins, risk: Risk, duration: int, climate: float | None = None
) -> np.ndarray:
    """The risk of the event that starts on each day; NaN where cells or days are lacking."""
    time, extra = record.time, duration - 1
    if not unbroken(time.day, duration).any():
        raise XliftError(f"The data hold no {duration} consecutive days. Take a shorter duration.")
    step = max(chunk_shape(*record.values.shape)[1], duration)
    if record.lazy:
        by_day = record.values if record.by_day is None else record.by_day
        chunked = overlap(by_day.rechunk((-1, step)), {0: 0, 1: (0, extra)}, "none")
        starts = np.cumsum([0, *(size - extra for size in chunked.chunks[1][:-1])])
        blocks = chunked.to_delayed().ravel()
        task, shared = dask.delayed(_block_risk), (graphs.node(margins), graphs.node(risk))
    else:
        starts = np.arange(0, time.size, step)
        blocks = [record.values[:, start : start + step + extra] for start in starts]
        task, shared = _block_risk, (margins, risk)
    ends = [*starts[1:], time.size]
    when = time.decimal_year
    results = [
        task(
            block, None if when is None else when[a : b + extra], climate, *shared, duration, b - a
        )
        for block, a, b in zip(blocks, starts, ends, strict=True)
    ]
    values = np.concatenate(dask.compute(*results) if record.lazy else results)
    return np.where(unbroken(time.day, duration), values, np.nan)


def _block_risk(
    values: np.ndarray,
    when: np.ndarray | None,
    climate: float | None,
    margins: Margins,
    risk: Risk,
    duration: int,
    n_days: int,
) -> np.ndarray:
    windows = risk.of_windows(margins.to_uniform(values, when, climate).T, duration)
    return np.append(windows, np.full(n_days - windows.size, np.nan))


def _require_enough(risk: np.ndarray, settings: Settings) -> None:
    counted, needed = (
        np.count_nonzero(~np.isnan(risk)),
        FEWEST_EXCEEDANCES / settings.risk_probability,
    )
    if counted < needed - 1e-9:
        raise XliftError(
            f"Only {counted:,} of {risk.size:,} days have a risk, and the extremal coefficient "
            f"needs {needed:.0f}. Give a longer record, a larger risk_probability, or, if cells "
            f"have gaps, a min_coverage under {settings.min_coverage:g}."
        )
    wet = np.count_nonzero(risk > np.nanmin(risk))
    if 0 < wet < 2 * FEWEST_EXCEEDANCES < counted:
        raise XliftError(
            f"Only {wet} days have a risk above that of a dry day, and the extremal coefficient "
            f"needs {2 * FEWEST_EXCEEDANCES}. Take risk='mean' or 'max', or a longer record."
        )


def _warn_of_gaps(
    attrs: dict[str, Any], risk: np.ndarray, time: Timeline, settings: Settings
) -> None:
    seen, duration = observed(risk, settings.duration), settings.duration
    if not settings.days_per_year:
        time.check_season(seen, attrs)
    if (lost := np.count_nonzero(~seen)) > 0.1 * seen.size:
        lacking = "cells" if duration == 1 else "cells or adjoining days"
        warn(
            attrs,
            f"{lost:,} of {seen.size:,} days lack too many {lacking} to have a risk, and are left "
            f"out. Lower min_coverage ({settings.min_coverage:g}), or choose a region with fewer "
            "gaps.",
        )
    # The last days of a season start no episode, even in a record without gaps.
    possible = seen.sum() - (duration - 1) * np.unique(time.year).size
    if (judged := np.count_nonzero(~np.isnan(risk))) < 0.8 * possible:
        warn(
            attrs,
            f"Gaps cut {1 - judged / possible:.0%} of the episodes short. The strongest part of "
            "a spell is then often unseen, so events are more common than their stated return "
            "period. Take a shorter duration, or fill the gaps.",
        )


def thetas_by_level(
    risk: np.ndarray, day: np.ndarray, frequency: Frequency, duration: int, levels: np.ndarray
) -> np.ndarray:
    """θ as the threshold at each level would give it; NaN where too few days pass that."""
    counted, thetas = risk[~np.isnan(risk)], np.full(levels.size, np.nan)
    for index, threshold in enumerate(np.quantile(counted, levels)):
        # At -1 the days are dry, and have no rank.
        if threshold > -1 and np.count_nonzero(counted > threshold) >= FEWEST_EXCEEDANCES:
            thetas[index] = Frequency.estimate(
                risk, day, frequency.per_year, 1 - levels[index], duration
            ).theta
    return thetas


def _contradiction(
    risk: np.ndarray, time: Timeline, frequency: Frequency, settings: Settings
) -> str:
    """Words for the record passing its own return level far too seldom or often, or none."""
    period = frequency.years / EXPECTED
    level = frequency.level(period)
    found = np.count_nonzero(risk[decluster(risk, time.day, settings.duration)] > level)
    if level <= frequency.levels[-1] or found in PLAUSIBLE:
        return ""
    return (
        f"The record contradicts its return periods: {EXPECTED} of its events should pass the "
        f"level of {period:.3g} {time.unit}, and {found} do. A smaller risk_probability, such as "
        f"{min(EXPECTED / frequency.n_days, settings.risk_probability / 2):.1g}, ties the periods "
        "to its strongest events."
    )


def drift(low: float, high: float, n_days: int) -> str:
    """Words for θ changing between the 90% and 99% levels by more than chance explains, or none."""
    # The level that k independent days pass is known to within 1/√k.
    if not abs(np.log(high / low)) >= max(np.log(1.3), 1.645 / np.sqrt(0.01 * n_days)):
        return ""
    return (
        f"The extremal coefficient drifts from {low:.2g} at the 90% level to {high:.2g} at the 99% "
        "level, where the method takes it as constant. If that goes on, lifted events are "
        + ("rarer" if high < low else "more common")
        + " than their stated return period."
    )
