"""The risk stage: which cells count, and how extreme each day of a record is."""

import dask
import numpy as np
import xarray as xr
from dask.array.overlap import overlap

from xlift.core.events import unbroken
from xlift.core.frequency import Frequency
from xlift.core.risk import Risk
from xlift.errors import XliftError, remarks, warn
from xlift.settings import Settings, describe
from xlift.stages import graphs, places
from xlift.stages.margins import Margins
from xlift.stages.record import Record, chunk_shape
from xlift.stages.space import Space

FEWEST_EXCEEDANCES = 5  # for θ
DRIFT_LEVELS = np.array([0.9, 0.99])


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
    weights = cell_weights(record.space, settings) * np.asarray(margins.fitted)
    if not weights.any():
        raise XliftError(
            "No cell that decides the risk has fitted margins. Choose a site or a region with data."
        )
    risk = Risk(settings.risk, weights, settings.min_coverage)
    own = {"risk_probe": risk.probe(settings.duration)} if callable(settings.risk) else {}
    values, covered = risk_series(record, margins, risk, settings.duration)
    _require_enough(values, settings)

    time = record.time
    frequency = Frequency.estimate(
        values,
        time.day,
        time.per_year,
        settings.risk_probability,
        settings.duration,
        int(covered.sum()),
    )
    attrs = (
        remarks([record.remarks, margins.attrs])
        | own
        | {
            "risk": str(describe(settings, ["risk"])["risk"]),
            "extremal_coefficient": frequency.theta,
            "days_per_year": time.per_year,
            "days_observed": frequency.n_days,
            "duration": settings.duration,
        }
    )
    if (lost := np.count_nonzero(~covered)) > 0.1 * covered.size:
        warn(
            attrs,
            f"{lost:,} of {covered.size:,} days lack too many cells to have a risk, and are left "
            f"out. Lower min_coverage ({settings.min_coverage:g}), or choose a region with fewer "
            "gaps.",
        )
    low, high = thetas_by_level(values, time.day, frequency, settings.duration, DRIFT_LEVELS)
    if doubt := drift(low, high, frequency.n_days):
        warn(attrs, doubt)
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
) -> tuple[np.ndarray, np.ndarray]:
    """The risk of the event that starts on each day, and which days have enough cells."""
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
    values, covered = np.concatenate(dask.compute(*results) if record.lazy else results, axis=1)
    return np.where(unbroken(time.day, duration), values, np.nan), covered > 0


def _block_risk(
    values: np.ndarray,
    when: np.ndarray | None,
    climate: float | None,
    margins: Margins,
    risk: Risk,
    duration: int,
    n_days: int,
) -> np.ndarray:
    uniform = margins.to_uniform(values, when, climate).T
    windows = risk.of_windows(uniform, duration)
    result = np.full((2, n_days), np.nan)
    result[0, : windows.size] = windows
    result[1] = ~np.isnan(windows) if duration == 1 else risk.covers(uniform[:n_days])
    return result


def _require_enough(risk: np.ndarray, settings: Settings) -> None:
    counted, needed = (
        np.count_nonzero(~np.isnan(risk)),
        FEWEST_EXCEEDANCES / settings.risk_probability,
    )
    if counted < needed - 1e-9:
        raise XliftError(
            f"Only {counted:,} of {risk.size:,} days have a risk, and the extremal coefficient "
            f"needs {needed:.0f}. Give a longer record, a larger risk_probability, or, if cells "
            "have "
            f"gaps, a min_coverage under {settings.min_coverage:g}."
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
                risk, day, frequency.per_year, 1 - levels[index], duration, frequency.n_days
            ).theta
    return thetas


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
