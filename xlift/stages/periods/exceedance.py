"""A number for each scenario against its return period, and where the scenarios cannot tell."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.risk.exceedance import FEWEST, Curves, is_thin, round_periods
from xlift.data import stacks
from xlift.data.frequencies import Frequencies
from xlift.data.scenario_values import DIM, per_scenario
from xlift.errors import XliftError, note, remarks, warn
from xlift.settings import check, checks

PERIOD = "return_period"
REACH, SPAN = 1000, 100  # unless asked, an open range is read to that period, or over this factor
LONG_NAMES = {
    "return_level": "value reached once in the return period",
    "tail_mean": "mean value of the events beyond the return period",
    "effective_scenarios": "effective number of scenarios that reach the level",
    "too_thin": f"whether fewer than {FEWEST} effective scenarios reach the level",
    "incomplete": "whether events that the set lacks would change the level",
    "annual_mean": "mean sum of the values in one unit of the return period",
    "annual_mean_too_thin": f"whether the mean rests on fewer than {FEWEST} effective scenarios",
    "annual_mean_incomplete": "whether events that the set lacks would add to the mean",
    "value": "value of the scenario",
    "value_return_period": "return period of the scenario's value",
}


def exceedance_curve(
    scenarios: xr.Dataset | xr.DataArray, given: Any, asked: Any, absent_as_zero: bool = False
) -> xr.Dataset:
    """The levels at the periods asked, or else at round periods as far as the scenarios reach."""
    asked = None if asked is None else check("return_periods", checks.periods, asked)
    scenarios, rates = _event_set(scenarios)
    said = remarks([scenarios.attrs])
    values = per_scenario(given, scenarios, absent_as_zero, said)
    if taken := {PERIOD, *LONG_NAMES} & {*values.dims, *values.coords}:
        raise XliftError(f"The curve needs the name {taken.pop()} itself. Rename it in values.")
    rows = values.values.reshape(-1, rates.each.size)
    held = ~np.isnan(rows[:, 0])
    curves = Curves.of(rows[held], rates.each, scenarios[PERIOD].values, 1 / rates.longest)
    periods = _usual_periods(curves, rates) if asked is None else np.array(asked)

    attrs: dict[str, Any] = {
        "variable": "value" if values.name is None else str(values.name),
        "counting": scenarios.attrs.get("counting", "days"),
        PERIOD: list(scenarios.attrs[PERIOD]),
    } | said
    if rates.doubt:
        warn(attrs, "assumed-frequencies", rates.doubt)
    parts = {
        (PERIOD,): _levels(curves, periods, rates, attrs),
        (): _mean(curves, rates, attrs),
        (DIM,): {"value": rows[held], "value_return_period": curves.own_periods()},
    }
    curve = xr.Dataset(coords=values.coords, attrs=attrs)
    for dims, arrays in parts.items():
        for name, array in arrays.items():
            whole = np.full((held.size, *array.shape[1:]), array.dtype != bool and np.nan)
            whole[held] = array
            data = whole.reshape((*values.shape[:-1], *array.shape[1:]))
            about = {"long_name": LONG_NAMES[name]}
            curve[name] = xr.Variable((*values.dims[:-1], *dims), data, about).transpose(*dims, ...)
    for name in "return_level", "tail_mean", "annual_mean", "value":
        curve[name].attrs |= {
            k: v for k, v in values.attrs.items() if k in ("units", "grid_mapping")
        }
    curve["value_return_period"].attrs["units"] = rates.unit
    return curve.assign_coords(
        {PERIOD: (PERIOD, periods, stacks.period_attrs(rates.unit)), DIM: scenarios[DIM].variable}
    )


def _event_set(scenarios: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, Frequencies]:
    if not (
        isinstance(scenarios, xr.Dataset)
        and scenarios.sizes.get(DIM)
        and PERIOD in scenarios.attrs
        and PERIOD in scenarios.variables
    ):
        raise XliftError(
            "An exceedance curve needs scenarios with their return periods. Call it on the whole "
            "Dataset that simulate returned, on a store's scenarios, or on synthetic years: "
            "scenarios.extremes.exceedance_curve(losses)."
        )
    rates = Frequencies.of(scenarios, DIM)
    if rates is None:
        period = scenarios.attrs[PERIOD][0]
        raise XliftError(
            f"Scenarios at the one return period {period:g} have no frequencies, and so no curve. "
            "Simulate a range, such as return_period='1-inf' with stratified=True."
        )
    periods = scenarios[PERIOD].compute()
    if periods.dims != (DIM,) or not (periods > 0).all():
        raise XliftError(
            f"{PERIOD} must be one positive number for each {DIM}. Masking a whole result with "
            "where spoils it: mask the field alone."
        )
    return scenarios.assign({PERIOD: periods.variable}), rates


def _usual_periods(curves: Curves, rates: Frequencies) -> np.ndarray:
    end = max(REACH, SPAN * rates.shortest) if math.isinf(rates.longest) else rates.longest
    periods = round_periods(rates.shortest, end)
    reached = [np.isfinite(curves.level(period)).any() for period in periods]
    return periods[reached] if any(reached) else periods


def _levels(
    curves: Curves, periods: np.ndarray, rates: Frequencies, attrs: dict[str, Any]
) -> dict[str, np.ndarray]:
    """Each as (curve, period). Warns of what they show."""
    level, effective, too_high, too_low = (
        np.stack([read(period) for period in periods], 1)
        for read in (curves.level, curves.effective, curves.truncated_below, curves.truncated_above)
    )
    common = np.isnan(level) & (1 / periods > rates.each.sum() + curves.rarer)
    rare = np.isnan(level) & (periods >= rates.longest)
    thin = is_thin(effective) & ~rare
    more = "Simulate more" + ("." if np.ptp(rates.each) else ", or with stratified=True.")
    lower, higher = "Begin the range at a shorter period.", "End the range at inf."
    for where, what in [
        (common, f"is NaN: these scenarios together are rarer than that. {lower}"),
        (rare, f"is NaN: the set holds only events of {rates.span}. {higher}"),
        (
            thin,
            f"rests on fewer than {FEWEST} effective scenarios"
            f"{', and is NaN beyond the highest' * bool(np.isnan(level[thin]).any())}. {more}",
        ),
        (
            too_high,
            "is too low: the set's weakest scenarios pass it, and so would some of the events "
            f"under {rates.period(rates.shortest)}, which it lacks. {lower}",
        ),
        (
            too_low,
            "may be too high: the events that the set lacks beyond "
            f"{rates.period(rates.longest)} are taken to pass it, yet some of its strongest "
            f"scenarios do not. {higher}",
        ),
    ]:
        if where.any():
            warn(
                attrs,
                "uncertain-level",
                f"{_among(where)} level {_at(periods[where.any(0)], rates)} {what}",
            )
    if (too_high | thin).any() and curves.falls_with_risk().all():
        warn(
            attrs,
            "falling-values",
            "These values are no higher in the rarer scenarios, and the curve counts high values. "
            "If the low ones are the extremes, give their negatives.",
        )
    if curves.rarer:
        note(
            attrs,
            "beyond-range",
            f"Events beyond {rates.period(rates.longest)} are taken to pass every level.",
        )
    return {
        "return_level": level,
        "tail_mean": np.stack([curves.tail_mean(period) for period in periods], 1),
        "effective_scenarios": effective,
        "too_thin": thin,
        "incomplete": common | rare | too_high | too_low | bool(rates.doubt),
    }


def _mean(curves: Curves, rates: Frequencies, attrs: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each as (curve,). Warns of what they show."""
    thin, too_high = curves.mean_is_thin(), curves.mean_begins_too_high()
    short = "is a lower bound" if (curves.values >= 0).all() else "is incomplete"
    if thin.any():
        warn(
            attrs,
            "uncertain-mean",
            f"{_among(thin)} annual mean rests on fewer than {FEWEST} effective scenarios. "
            "Simulate more.",
        )
    if too_high.any():
        warn(
            attrs,
            "uncertain-mean",
            f"{_among(too_high)} annual mean {short}: the set's weakest scenarios add to it, and "
            f"so would the events under {rates.period(rates.shortest)}, which it lacks. Begin the "
            "range where the values are still 0.",
        )
    if curves.rarer:
        warn(
            attrs,
            "uncertain-mean",
            f"The annual mean {short}: it lacks the events beyond {rates.period(rates.longest)}. "
            "End the range at inf.",
        )
    return {
        "annual_mean": curves.mean(),
        "annual_mean_too_thin": thin,
        "annual_mean_incomplete": too_high | bool(curves.rarer or rates.doubt),
    }


def _among(flags: np.ndarray) -> str:
    """The start of a sentence about the curves that have a flag."""
    flagged = flags.reshape(len(flags), -1).any(1)
    return "The" if flagged.all() else f"In {flagged.sum():,} of {flagged.size:,} curves, the"


def _at(periods: np.ndarray, rates: Frequencies) -> str:
    first, last = periods.min(), periods.max()
    if first == last:
        return f"at {rates.period(last)}"
    return f"from {first:,.6g} to {rates.period(last)}"
