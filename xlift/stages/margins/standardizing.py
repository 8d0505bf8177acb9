"""Algorithm 5, steps 2 and 6, for any fields: a record, events, scenarios or a single map."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.geometry.space import Array, Space, without_references
from xlift.data.members import recognition
from xlift.data.record import Record
from xlift.data.time.climate import Climate
from xlift.data.time.timeline import Timeline
from xlift.data.values import checked
from xlift.errors import XliftError, remarks
from xlift.settings.reading import RecordOptions
from xlift.settings.table import ClimateOptions
from xlift.stages.margins.fitted import Margins


@dataclasses.dataclass(frozen=True, eq=False)
class Fields:
    """Any number of fields on known cells, laid out as a record, with the way back."""

    record: Record  # whose decimal years are those that the fields are judged in
    climate: Climate
    covariate: Any  # for each field, or for all
    dims: tuple[str, ...]  # that the fields lie along
    labelled: Callable[[Array, str, dict], xr.DataArray]

    @classmethod
    def of(
        cls, array: xr.DataArray, cells: Space, days: RecordOptions, asked: ClimateOptions
    ) -> "Fields":
        array = axes.unpacked(array)
        leading = tuple(str(dim) for dim in array.dims if dim not in cells.dims)
        if lacking := [dim for dim in cells.dims if dim not in array.dims]:
            raise XliftError(
                f"The margins are on another grid ({cells}): the data have no dimension "
                f"{lacking[0]}."
            )
        made, time = Climate.carried(array), axes.time_coordinate(array)
        along = array[time].dims[0] if time else None
        in_time = along in leading and along not in ("event", "realization")
        others = [dim for dim in leading if dim != along]
        episodes = time == "day" and not axes.is_dated(array[time])  # not an ensemble's days
        member = others[0] if not episodes and _are_members(array, others, days.member) else None
        if in_time and (member or not others) and made.shared and not made.date:
            days = dataclasses.replace(days, member=member or recognition.NONE)
            return cls.of_record(Record.of(array, days, any_days=True), made, asked)

        space, name = Space.of(array, leading), str(array.name or "values")
        values = checked(space.flatten(array, *leading).reshape(space.size, -1), name)
        climate = made.asked(asked, None)
        when, covariate = climate.each(array, leading)
        timeline = Timeline.of_replicates(xr.DataArray(covariate, dims="field"), "field")
        timeline = dataclasses.replace(timeline, decimal_year=when)
        record = Record(values, space, timeline, name, without_references(array.attrs), {}, ())

        def labelled(data: Array, name: str, attrs: dict) -> xr.DataArray:
            data = data.T.reshape(*(array.sizes[dim] for dim in leading), space.size)
            restored = space.restore(data, *leading, attrs=attrs).transpose(*array.dims)
            outer = {n: c.variable for n, c in array.coords.items() if set(c.dims) & set(leading)}
            return restored.assign_coords(outer).rename(name)

        return cls(record, climate, covariate, leading, labelled)

    @classmethod
    def of_record(cls, record: Record, made: Climate, asked: ClimateOptions) -> "Fields":
        climate, time = made.asked(asked, record.time.calendar), record.time
        if (fixed := climate.when(1)) is not None:
            time = dataclasses.replace(time, decimal_year=fixed.repeat(time.size))
        moved = dataclasses.replace(record, time=time)
        return cls(moved, climate, climate.covariate.values, tuple(time.sizes), record.restore)

    def suited(self, margins: xr.Dataset) -> Margins:
        """Some margins, checked against these fields, and as lazy as they are."""
        return Margins.from_dataset(margins, self.record).colocated(self.record.values)

    def scores(self, margins: Margins) -> Array:
        return margins.to_uniform(self.record.values, self.record.time.decimal_year, self.covariate)

    def restore(self, data: Array, name: str, attrs: dict[str, Any]) -> xr.DataArray:
        array = self.labelled(data, name, attrs | self.climate.attrs)
        return self.climate.stamp(array, self.dims)


def _are_members(array: xr.DataArray, dims: list[str], asked: str | None) -> bool:
    """Whether some dimensions, which hold neither cells nor days, are one of several members."""
    if len(dims) != 1 or array.sizes[dims[0]] == 1 or asked == recognition.NONE:
        return False
    [dim] = dims
    return dim in (asked, *recognition.VAGUE) or recognition.is_label(dim, array[dim])


def standardize(fields: Fields, margins: Margins) -> xr.DataArray:
    """Values to scores in [-1, 0). Nothing is computed if the values are lazy."""
    attrs = stacks.UNIFORM_ATTRS | margins.orientation
    attrs |= remarks([fields.record.remarks, margins.attrs])
    margins.design.warn_if_far(attrs, fields.record.time.decimal_year, fields.covariate)
    return fields.restore(fields.scores(margins), "uniform", attrs)


def backtransform(
    uniform: xr.DataArray, margins: Margins, days: RecordOptions, asked: ClimateOptions
) -> xr.DataArray:
    """Scores to values in the user's units."""
    scored = uniform.attrs.get("tail", margins.tail)
    if (scored == "lower") != (margins.tail == "lower"):
        if "tail" in days.given or not margins.both_tails:
            raise XliftError(
                f"These scores were made with tail={scored!r}, and would be read with "
                f"tail={margins.tail!r}. Give the margins that made them, and leave tail out."
            )
        margins = margins.oriented(scored)
    attrs = margins.variable_attrs
    fields = Fields.of(uniform.assign_attrs({"units": ""} | attrs), margins.space, days, asked)
    record = fields.record
    if margins.attrs["pool"] == "domain" and margins.space.difference(record.space):
        margins = margins.pooled_onto(record.space)  # one distribution serves on any support
    scores = record.values
    scores = scores.map_blocks(_scores, meta=scores._meta) if record.lazy else _scores(scores)
    values = fields.suited(margins.to_dataset()).from_uniform(
        scores, record.time.decimal_year, fields.covariate
    )
    said: dict[str, Any] = {}
    if asked.date or asked.climate is not None:  # scores that carry a climate were warned of it
        margins.design.warn_if_far(said, record.time.decimal_year, fields.covariate)
    return fields.restore(values, margins.variable, attrs | said)


def require_scores(values: np.ndarray, purpose: str) -> None:
    if ((values < -1) | (values >= 0)).any():
        raise XliftError(
            f"{purpose} takes scores on the uniform scale, from -1 up to but not including 0, "
            "such as lifted['uniform']. Standardize the values first."
        )


def _scores(values: np.ndarray) -> np.ndarray:
    require_scores(values, "backtransform")
    return values
