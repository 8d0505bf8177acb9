"""Algorithm 5, steps 2 and 6, for any fields: a record, events, scenarios or a single map."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr

from xlift.errors import XliftError
from xlift.settings import Settings
from xlift.stages import axes, graphs, results
from xlift.stages.climate import Climate, require_month
from xlift.stages.margins import Margins
from xlift.stages.model import margins_for
from xlift.stages.record import Record
from xlift.stages.resampling import require_scores
from xlift.stages.space import Array, Space, without_references
from xlift.stages.timeline import Timeline
from xlift.stages.values import checked


def standardize(array: xr.DataArray, settings: Settings) -> xr.DataArray:
    """Values to scores in [-1, 0). Nothing is computed if the values or the margins are lazy."""
    if settings.margins is None:
        record = Record.of(array, settings)
        uniform = margins_for(record, settings).to_uniform(record.values, record.time.decimal_year)
        return record.restore(uniform, "uniform", results.UNIFORM_ATTRS | record.remarks)
    fields = Fields.of(array, Margins.from_dataset(settings.margins).space, settings)
    margins = fields.margins(settings)
    uniform = margins.to_uniform(fields.record.values, fields.when, fields.climate.covariate)
    return fields.restore(uniform, "uniform", results.UNIFORM_ATTRS | fields.climate.attrs)


def backtransform(uniform: xr.DataArray, settings: Settings) -> xr.DataArray:
    """Scores to values in the user's units."""
    if settings.margins is None:
        raise XliftError("Give the margins to transform back with, as margins=.")
    given = Margins.from_dataset(settings.margins)
    fields = Fields.of(
        uniform.assign_attrs(
            given.variable_attrs | {"units": given.variable_attrs.get("units", "")}
        ),
        given.space,
        settings,
    )
    if given.attrs["pool"] == "domain" and given.space.difference(fields.record.space):
        # One distribution for all cells serves on any support.
        there = given.pooled_onto(fields.record.space).to_dataset()
        settings = dataclasses.replace(settings, margins=there)
    scores = fields.record.values
    scores = (
        scores.map_blocks(_scores, meta=scores._meta) if fields.record.lazy else _scores(scores)
    )
    values = fields.margins(settings).from_uniform(scores, fields.when, fields.climate.covariate)
    return fields.restore(values, given.variable, given.variable_attrs | fields.climate.attrs)


def _scores(values: np.ndarray) -> np.ndarray:
    require_scores(values, "backtransform")
    return values


@dataclasses.dataclass(frozen=True, eq=False)
class Fields:
    """Any number of fields on known cells, laid out as a record, with the way back."""

    record: Record
    climate: Climate
    when: np.ndarray | None
    restore: Callable[[Array, str, dict], xr.DataArray]

    @classmethod
    def of(cls, array: xr.DataArray, cells: Space, settings: Settings) -> "Fields":
        array = axes.unpacked(array)
        leading = tuple(str(dim) for dim in array.dims if dim not in cells.dims)
        if lacking := [dim for dim in cells.dims if dim not in array.dims]:
            raise XliftError(
                f"The margins are on another grid ({cells}): the data have no dimension "
                f"{lacking[0]}."
            )
        made = Climate.from_attrs(array.attrs)
        covariate = (
            made.covariate if settings.climate is None and not settings.date else settings.climate
        )
        climate = Climate(settings.date or made.date, covariate, made.calendar)
        time = axes.time_coordinate(array)
        in_time = time is not None and array[time].dims == leading
        if in_time and leading[0] not in ("event", "realization") and not made.date:
            record = Record.of(array, settings, any_days=True)
            climate = dataclasses.replace(climate, calendar=record.time.calendar)
            fixed = climate.when(1)
            when = record.time.decimal_year if fixed is None else fixed.repeat(record.time.size)
            return cls(record, climate, when, record.restore)

        space, name = Space.of(array, leading), str(array.name or "values")
        values = checked(space.flatten(array, *leading).reshape(space.size, -1), name)
        timeline = Timeline.of_replicates(
            xr.DataArray(np.empty(values.shape[1]), dims="field"), "field"
        )
        attrs = without_references(array.attrs)
        record = Record(values, space, timeline, name, attrs, {}, ())

        def restore(data: Array, name: str, attrs: dict) -> xr.DataArray:
            data = data.T.reshape(*(array.sizes[dim] for dim in leading), space.size)
            restored = space.restore(data, *leading, attrs=attrs).transpose(*array.dims)
            outer = {n: c.variable for n, c in array.coords.items() if set(c.dims) & set(leading)}
            return restored.assign_coords(outer).rename(name)

        return cls(record, climate, climate.when_each(array, leading), restore)

    def margins(self, settings: Settings) -> Margins:
        """The margins given, checked against these fields, and as lazy as they are."""
        dataset = settings.margins if self.record.lazy else settings.margins.compute()
        margins = Margins.from_dataset(dataset, self.record)
        if margins.stationary and settings.given & {"date", "climate"}:
            raise XliftError("These margins are the same on every date: drop date and climate.")
        require_month(settings.date, margins.months)
        return graphs.beside(margins, self.record.values)
