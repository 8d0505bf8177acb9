"""Adds other variables to a record, once they prove to have its days and cells."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xlift.data.cf import axes
from xlift.data.members import hindcasts
from xlift.data.record import Record
from xlift.data.variable_settings import companion_settings
from xlift.errors import XliftError, code_of, kept
from xlift.settings.reading import RecordOptions


def with_companions(
    record: Record, arrays: Sequence[xr.DataArray], settings: RecordOptions
) -> Record:
    others = []
    for array in arrays:
        name = f"The companion {array.name}"
        if array.name == record.name:
            raise XliftError(f"{name} is the main variable. Name only the others.")
        array = (array if array.chunks else array.chunk()) if record.lazy else array.compute()
        other = _laid_out_as(record, array, companion_settings(array, settings))
        record.space.require_same(other.space, name)
        if _members(other) != _members(record):
            raise XliftError(
                f"{name} has other members than {record.name}, or has them in another order. "
                "Select the same ones."
            )
        if not np.array_equal(other.time.labels.values, record.time.labels.values):
            raise XliftError(
                f"{name} has other days than {record.name}. Select the days that they share, "
                "along one dimension."
            )
        others.append(other)
    return dataclasses.replace(record, companions=tuple(others))


def _laid_out_as(record: Record, array: xr.DataArray, settings: RecordOptions) -> Record:
    """A companion's record, with the main one's order of cells."""
    array = hindcasts.as_members(hindcasts.at_valid_time(axes.unpacked(array)), settings)
    if set(array.dims) >= set(record.order):
        array = array.transpose(*record.order, ...)
    other = Record.of(array, settings)
    # A sum that ends at midnight closes a day that a temperature at that hour opens.
    made_daily = all("sub-daily" in map(code_of, kept(r.remarks, "notes")) for r in (record, other))
    time = record.time.name
    if not made_daily or other.time.name != time or time not in other.order:
        return other
    days, own = (each.time.own_coords[time].values for each in (record, other))
    if not 0 < np.setxor1d(days, own).size <= 2 * np.unique(record.time.year).size:
        return other
    daily = other.restore(other.values, other.name, other.attrs | other.remarks)
    return Record.of(daily.reindex({time: days}), settings)


def _members(record: Record) -> list[object]:
    members = record.time.members
    return members.labels.values.tolist() if members else []
