"""Exceedance curves from synthetic years or their catalogue: one number a year, with intervals."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.core.risk.annual import AnnualCurve, Grouping
from xlift.core.risk.exceedance import FEWEST, is_thin, round_periods
from xlift.data import catalogues, stacks
from xlift.data.catalogues import EVENT, YEARS
from xlift.data.dask import computing
from xlift.data.scenario_values import MOST_VALUES, Rows, labelled, per_row
from xlift.errors import XliftError, remarks, warn
from xlift.settings import check, checks
from xlift.stages.years import durations as windows
from xlift.stages.years import sources
from xlift.stages.years.simulating import N_MARGINS

PERIOD = "return_period"
SHORTEST = 2  # of the usual periods
CURVES = {"max": "occurrence", "sum": "aggregate"}
ESTIMATES = {
    "return_level": "value that one year in the return period reaches",
    "tail_mean": "mean value of the years beyond the return period",
    "annual_mean": "mean value of a year",
}
LONG_NAMES = ESTIMATES | {
    f"{name}_{side}": f"{side} bound of the {text}"
    for name, text in ESTIMATES.items()
    for side in ("lower", "upper")
} | {
    "effective_scenarios": "number of years that reach the level",
    "too_thin": f"whether fewer than {FEWEST} years reach the level",
    "value": "value of the year",
    "value_return_period": "return period of the year's value",
    "value_date": "first day of the year's most extreme window",
}  # fmt: skip


def annual_curve(
    years: xr.Dataset,
    given: Any,
    asked: Any = None,
    *,
    annual: str | None = None,
    durations: Any = None,
    absent_as_zero: bool = False,
    confidence: float = 0.9,
) -> xr.Dataset:
    """The levels at the periods asked, or else at round periods as far as the years reach."""
    n_years = catalogues.year_labels(years).size
    periods = _periods(asked, n_years)
    if annual is not None:
        check("annual", checks.one_of(*CURVES), annual)
    attrs: dict[str, Any] = dict(remarks([years.attrs]))
    sign, sums, dates = 1, None, None
    if durations is not None:
        if annual == "sum" or catalogues.is_catalogue(years):
            raise XliftError(
                "durations takes each year's highest total from the daily values of synthetic "
                "years. It goes with neither a catalogue nor annual='sum'."
            )
        values, dates, sign = _of_durations(years, given, durations)
    elif catalogues.is_catalogue(years):
        annual = annual or "max"
        values, sums = _of_events(years, given, annual, absent_as_zero, attrs)
    else:
        values, annual = _of_years(years, given, annual, absent_as_zero, attrs)
    if taken := {PERIOD, *LONG_NAMES} & {*values.dims, *values.coords}:
        raise XliftError(f"The curve needs the name {taken.pop()} itself. Rename it in values.")

    n_observed = float(years.attrs.get("observed_years", np.inf))
    of = functools.partial(AnnualCurve, groupings=_groupings(years, attrs), n_observed=n_observed)
    rows = sign * values.values.reshape(-1, n_years)
    means = rows if sums is None else sums.reshape(rows.shape)
    found = [
        _read(of(row), of(mean), periods, confidence) for row, mean in zip(rows, means, strict=True)
    ]
    unit = str(years.attrs["synthetic"])
    curve = _labelled_curve(found, values, sign)
    curve = curve.assign_coords(
        {PERIOD: (PERIOD, periods, stacks.period_attrs(unit)), YEARS: years[YEARS].variable}
    )
    curve["value_return_period"].attrs["units"] = unit
    curve["effective_scenarios"] = PERIOD, n_years / periods
    curve["too_thin"] = PERIOD, is_thin(n_years / periods)
    if dates is not None:
        curve["value_date"] = dates.transpose(*curve["value"].dims)
    for name, variable in curve.data_vars.items():
        variable.attrs["long_name"] = LONG_NAMES[str(name)]
    if sums is not None:
        curve["annual_mean"].attrs["long_name"] = "mean sum of a year's events"
    _warn_of_few_years(attrs, periods, n_years, unit)
    attrs |= {
        "variable": "value" if values.name is None else str(values.name),
        "counting": unit,
        "confidence": confidence,
        "tail": "lower" if sign < 0 else "upper",
    }
    if annual:
        attrs["curve"] = CURVES[annual]
    if dates is not None:
        attrs["over_days"] = values.attrs["over_days"]
    return curve.assign_attrs(attrs)


def _periods(asked: Any, n_years: int) -> np.ndarray:
    if asked is None:
        return round_periods(SHORTEST, max(n_years / FEWEST, SHORTEST))
    periods = np.array(check("return_periods", checks.periods, asked))
    if (periods < 1).any():
        raise XliftError(
            "A curve of one number a year has no period under 1 year. Give return_periods of 1 or "
            "more."
        )
    return periods


def _of_years(
    years: xr.Dataset, given: Any, annual: str | None, absent_as_zero: bool, attrs: dict[str, Any]
) -> tuple[xr.DataArray, str | None]:
    """One number a year, as it was given or from one a day; and the reduction that made it."""
    rows = Rows.of_years(years)
    values = labelled(given, years, rows)
    if "time" in values.dims:
        annual = annual or "max"
        values = getattr(values.astype(float), annual)("time", skipna=False, keep_attrs=True)
    elif annual is not None and years.attrs["synthetic"] == "years":
        raise XliftError(
            "annual reduces a number for each day or each event, and these values are one a year "
            "already. Leave it out."
        )
    return per_row(values, rows, absent_as_zero, attrs), annual


def _of_events(
    events: xr.Dataset, given: Any, annual: str, absent_as_zero: bool, attrs: dict[str, Any]
) -> tuple[xr.DataArray, np.ndarray]:
    """Each year's largest or summed loss, and the latter again. A year without events has 0."""
    positions = catalogues.year_positions(events)
    if not positions.size:
        raise XliftError("This catalogue has no events. Make it with a milder threshold.")
    rows = Rows.of_events(events)
    values = labelled(given, events, rows)
    if "day" in values.dims:
        raise XliftError(
            "values must be one number for each event, and these have one for each of its days. "
            "Sum them over day, or take their maximum."
        )
    values = per_row(values, rows, absent_as_zero, attrs)
    if (values < 0).any():
        raise XliftError(
            "A year without events counts as 0, so an event's value must not be negative. Give a "
            "loss; or take the curve from the synthetic years themselves."
        )
    by_event = np.moveaxis(values.values, -1, 0)
    sums, largest = np.zeros((2, events.sizes[YEARS], *by_event.shape[1:]))
    np.add.at(sums, positions, by_event)
    np.fmax.at(largest, positions, by_event)
    # A curve with no value at all, such as a cell at sea, stays without.
    sums, largest = (np.where(np.isnan(by_event[0]), np.nan, each) for each in (sums, largest))
    yearly = xr.DataArray(
        np.moveaxis(sums if annual == "sum" else largest, 0, -1),
        values.isel({EVENT: 0}, drop=True).coords,
        (*values.dims[:-1], YEARS),
        values.name,
        values.attrs,
    )
    return yearly, np.moveaxis(sums, 0, -1)


def _of_durations(
    years: xr.Dataset, given: Any, durations: Any
) -> tuple[xr.DataArray, xr.Variable, int]:
    """Each year's most extreme totals, their dates, and -1 if the lowest are the extremes."""
    durations = check("durations", windows.lengths, durations)
    rows = Rows.of_years(years)
    daily = labelled(given, years, rows)
    # Only the simulated variable is known to have its extremes at the lower end.
    is_low = years.attrs.get("tail") == "lower" and daily.name == years.attrs.get("variable")
    sign = -1 if is_low else 1
    totals, first_days = windows.annual_extremes(daily, durations, sign)
    if totals.size <= MOST_VALUES:  # or else they are refused next
        totals, first_days = computing.compute([totals, first_days])
    totals, first_days = per_row(totals, rows), per_row(first_days, rows)
    dates = daily["time"].values[first_days.values.astype(int)]
    return totals, xr.Variable(first_days.dims, dates), sign


def _groupings(years: xr.Dataset, attrs: dict[str, Any]) -> tuple[Grouping, ...]:
    found, lacking = [], []
    draws = years["margins_draw"].values if "margins_draw" in years.variables else np.zeros(1)
    n_sets = pd.unique(draws.ravel()).size
    if n_sets > 1 and draws.ndim == 1:
        found.append(Grouping.of_margins(draws))
    if not found:
        lacking.append(
            "leaves out the margins' uncertainty, since these years have one margins_draw or none"
        )
    elif n_sets < N_MARGINS // 2:
        lacking.append(f"rests on {n_sets} of the {N_MARGINS} plausible sets of margins")
    if (seasons := sources.source_seasons(years)) is None:
        lacking.append("leaves out the record's sampling error, since these years lack source_date")
    elif (grouping := Grouping.of_seasons(seasons.transpose(YEARS, ...).values)).size > 1:
        found.append(grouping)
    if lacking:
        warn(
            attrs,
            "narrow-interval",
            f"The interval {'; and it '.join(lacking)}. Give at least 500 years, with all that "
            "simulate_years returned.",
        )
    return tuple(found)


def _read(
    curve: AnnualCurve, for_mean: AnnualCurve, periods: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    """One curve's estimates, each with its bounds as (3, ...); and its years' own periods."""
    if np.isnan(curve.values[0]):
        nothing = np.full((3, periods.size), np.nan)
        return {
            "return_level": nothing,
            "tail_mean": nothing,
            "annual_mean": nothing[:, 0],
            "value_return_period": curve.values,
        }
    levels = [(curve.level(t), *curve.level_interval(t, confidence)) for t in periods]
    tails = [(curve.tail_mean(t), *curve.tail_mean_interval(t, confidence)) for t in periods]
    return {
        "return_level": np.transpose(levels),
        "tail_mean": np.transpose(tails),
        "annual_mean": np.array([for_mean.values.mean(), *for_mean.mean_interval(confidence)]),
        "value_return_period": curve.own_periods(),
    }


def _labelled_curve(
    found: list[dict[str, np.ndarray]], values: xr.DataArray, sign: int
) -> xr.Dataset:
    about = {key: values.attrs[key] for key in ("units", "grid_mapping") if key in values.attrs}

    def variable(rows: list[np.ndarray], dims: tuple[str, ...], attrs: Any) -> xr.Variable:
        data = np.reshape(rows, (*values.shape[:-1], *rows[0].shape))
        return xr.Variable((*values.dims[:-1], *dims), data, attrs).transpose(*dims, ...)

    curve = xr.Dataset(coords=values.coords)
    suffixes = ["", "_lower", "_upper"] if sign > 0 else ["", "_upper", "_lower"]
    for name in ESTIMATES:
        dims = () if name == "annual_mean" else (PERIOD,)
        for part, suffix in enumerate(suffixes):
            curve[name + suffix] = variable([sign * one[name][part] for one in found], dims, about)
    curve["value"] = xr.Variable(values.dims, values.values, about).transpose(YEARS, ...)
    own = [one["value_return_period"] for one in found]
    return curve.assign(value_return_period=variable(own, (YEARS,), {}))


def _warn_of_few_years(attrs: dict[str, Any], periods: np.ndarray, n_years: int, unit: str) -> None:
    if (thin := periods[is_thin(n_years / periods)]).size:
        beyond = f", and are NaN beyond {n_years:,}" if thin.max() > n_years else ""
        warn(
            attrs,
            "uncertain-level",
            f"The levels from {thin.min():,.6g} {unit} on rest on fewer than {FEWEST} of these "
            f"{n_years:,} {unit}{beyond}. Give n_years={FEWEST * thin.max():.0f} or more.",
        )
