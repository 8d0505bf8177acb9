"""Says in plain words where margins, and the values made with them, should be trusted less."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.margins.arrays import Arrays, Status
from xlift.data.dask.client import tell_clients
from xlift.data.geometry.space import Array
from xlift.errors import XliftError, code_of, kept, note, remarks, warn
from xlift.stages.margins import choices
from xlift.stages.margins.fitted import Margins

NEEDED = ("status", "season_share", "trend_size", "dry_threshold")
STRONG_SEASON = 0.5  # of the variance
STRONG_TREND = 0.3  # standard deviations over the record, which about doubles the extreme days
WIDESPREAD = 0.25  # of the fitted cells, or of a result's fields
OUT_OF_PROPORTION = 5  # beyond the record, in distances from the start of the tail to the record
FAR_BEYOND = "far-beyond-record"
KINDS = "warnings", "notes"
UNHEARD_OF = 1e-12  # a daily chance that is less than once in the age of the Earth

CAUSES = {
    Status.TOO_SHORT: "with fewer than {needed} days of data (raise tail_probability)",
    Status.CONSTANT: "with one constant value",
    Status.TIED: "with too many tied values in the tail",
    Status.TOO_DRY: "with too few wet days",
    Status.PAST_LIMIT: "with data at or past physical_limit (check it, and its units)",
    Status.OUTSIDE_BOUNDS: "with data that no shape within shape_bounds can reach (widen them)",
    Status.SEASON_MISSING: "without data in a month that the harmonics need (select the months)",
}


def reviewed(margins: Margins) -> Margins:
    """Margins computed once and for all, with the warnings that they call for."""
    arrays = dask.persist(margins.arrays)[0]
    said = review(dask.compute({name: arrays[name] for name in NEEDED})[0], margins.attrs)
    return dataclasses.replace(margins, arrays=arrays, attrs=margins.attrs | said)


def reviewed_in_time(margins: Margins) -> Margins:
    """The same, but lazy margins stay lazy, and give their warnings when they are computed."""
    if not dask.is_dask_collection(margins.arrays["status"]):
        return reviewed(margins)
    needed = (margins.arrays[name].to_delayed(optimize_graph=False).tolist() for name in NEEDED)
    done = dask.delayed(_review_chunks)(margins.attrs, *needed)
    arrays = {
        name: array.map_blocks(_after, done, meta=array._meta)
        for name, array in margins.arrays.items()
    }
    return dataclasses.replace(margins, arrays=arrays)


def _review_chunks(settings: Mapping[str, Any], *chunks: list[np.ndarray]) -> None:
    said = review(dict(zip(NEEDED, map(np.concatenate, chunks), strict=True)), settings)
    tell_clients(said.get("xlift_warnings", "").splitlines())


def _after(block: np.ndarray, _: None) -> np.ndarray:
    return block


def review(cells: Arrays, settings: Mapping[str, Any]) -> dict[str, str]:
    """Issue the warnings that margins call for, and return them with their earlier remarks."""
    attrs, name, status = remarks([settings]), settings["variable"], cells["status"]
    fitted, with_data = status == Status.FITTED, np.count_nonzero(status != Status.EMPTY)
    causes = "; ".join(
        f"{count:,} {cause.format(needed=choices.options(settings).days_needed)}"
        for code, cause in CAUSES.items()
        if (count := np.count_nonzero(status == code))
    )
    if settings["tail"] == "both" and "physical_limit" in settings and Status.PAST_LIMIT in status:
        causes += "; with tail='both', one physical_limit is the upper, and a pair gives both"
    if not fitted.any():
        reason = causes or "all its values are missing. Check the selection"
        raise XliftError(f"No cell of {name} could be fitted: {reason}.")
    if causes:
        warn(
            attrs,
            "cells-not-fitted",
            f"{with_data - fitted.sum():,} of the {with_data:,} cells with data failed to fit, "
            f"and are left empty: {causes}. The margins' status shows which.",
        )

    season, trend, edge = (cells[key][fitted] for key in NEEDED[1:])
    if (strong := season > STRONG_SEASON).mean() >= WIDESPREAD:
        warn(
            attrs,
            "strong-season",
            f"{name} has a strong season that is not modelled: it makes "
            f"{np.median(season[strong]):.0%} of the variance in {strong.mean():.0%} of the cells, "
            "so extremes come from a few months only. Select those months, or give "
            f"{'more harmonics' if settings['harmonics'] else 'harmonics=3'}.",
        )
    if (strong := np.abs(trend) > STRONG_TREND).mean() >= WIDESPREAD:
        warn(
            attrs,
            "strong-trend",
            f"{name} has a strong trend that is not modelled: over the record it moves by at least "
            f"{np.median(np.abs(trend[strong])):.1f} standard deviations in {strong.mean():.0%} of "
            "the cells, so return periods hold for no particular year. Give "
            + ("trend='time'." if settings["trend"] == "none" else "another series as trend."),
        )
    if settings["dry_threshold"] == "automatic" and (piled := np.count_nonzero(edge == 0)):
        note(
            attrs,
            "dry-days",
            f"{name} piles up at 0 in {piled:,} cells, where those days are treated as dry days. "
            "Give dry_threshold=-inf to turn that off.",
        )
    return attrs


def warn_if_far_beyond(
    attrs: dict[str, Any],
    fields: xr.DataArray,
    margins: Margins,
    kind: str,
    *,
    frequency: np.ndarray | None = None,
    out_of: int | None = None,
) -> None:
    """Say so, once for a result, if fields go far beyond the record and no limit was given.

    A value is far beyond if it passes the record by as much as the record passes the start of the
    tail. Among many fields of many cells, a heavy tail is bound to give a few such values, and
    they get a note. It takes a warning if they are common, or if one is out of all proportion.

    Parameters
    ----------
    fields
        Along their first dimension.
    kind
        What the fields are, such as "lifted".
    frequency
        Of each field, in an event set.
    out_of
        How many fields there are, if these are only the first.
    """
    if any(code_of(line) == FAR_BEYOND for key in KINDS for line in kept(attrs, key)):
        return
    tails = ("upper",) if margins.has_dry_end else ("upper", "lower")
    for end in map(margins.oriented, tails) if margins.tail == "both" else [margins]:
        if "physical_limit" in end.attrs:  # by which the user has said what is possible
            continue
        sign = end.sign
        record = float(np.nanmax(sign * np.asarray(end.arrays["most_extreme"])))
        distance = record - float(np.nanmedian(sign * np.asarray(end.arrays["threshold"])))
        if not distance > 0:
            continue
        bound = _rounded_up(record + distance, distance)
        peaks = _peaks(fields, sign)
        if not (far := peaks > bound).any():
            continue

        units = f" {fields.attrs.get('units', '')}".rstrip()
        size, reached = peaks.size, float(np.nanmax(peaks))
        among = f"the first {size:,} of {out_of:,}" if (out_of or 0) > size else f"{size:,}"
        common = np.average(far, weights=frequency) > WIDESPREAD
        (warn if common or reached - record > OUT_OF_PROPORTION * distance else note)(
            attrs,
            FAR_BEYOND,
            f"A {kind} value reaches {sign * reached:.4g}{units}, far beyond the most extreme one "
            f"observed, {sign * record:.4g}{units}. Of {among} fields, {far.sum():,} "
            f"{'passes' if far.sum() == 1 else 'pass'} {sign * bound:g}{units} in some cell. If "
            "that cannot happen here, fit with a bound, such as "
            f"physical_limit={_limit(margins, sign, bound)}.",
        )


def _peaks(fields: xr.DataArray, sign: float) -> np.ndarray:
    """Each field's most extreme value, with the extreme end as the high one."""
    extreme = fields.max if sign > 0 else fields.min
    return sign * extreme(fields.dims[1:]).values


def _rounded_up(value: float, distance: float) -> float:
    """To the second digit of a distance, so that kelvins are rounded as degrees are."""
    step = 10.0 ** (math.floor(math.log10(distance)) - 1)
    return math.ceil(value / step) * step


def _limit(margins: Margins, sign: float, bound: float) -> str:
    """The value of the setting that bounds one end, and leaves the other as it is."""
    if margins.tail != "both":
        return f"{sign * bound:g}"
    upper, lower = (margins.attrs.get(name) for name in choices.LIMITS)
    if sign < 0:
        return f"({-bound:g}, {math.inf if upper is None else upper:g})"
    return f"{bound:g}" if lower is None else f"({lower:g}, {bound:g})"


def warn_if_impossible(
    attrs: dict[str, Any], uniform: Array, margins: Margins, what: str, outcome: str
) -> None:
    """Warn of observed scores that the margins rule out, or all but rule out."""
    unheard_of = uniform > -UNHEARD_OF
    if margins.tail == "both":
        unheard_of |= (uniform > -1) & (uniform < UNHEARD_OF - 1)
    past, rare = dask.compute(margins.beyond_endpoint(uniform).sum(), unheard_of.sum())
    if past:
        warn(
            attrs,
            "impossible-values",
            f"{past:,} {what} lie beyond the endpoint of their margins, which call them "
            f"impossible. {outcome}",
        )
    elif rare:
        warn(
            attrs,
            "impossible-values",
            f"The margins give {rare:,} values a daily chance under {UNHEARD_OF:g}. Check that "
            "they are in the units that the margins were fitted in, and are no errors.",
        )
