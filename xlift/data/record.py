"""The one shape inside: any layout becomes a (cell, time) record here, and is checked."""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xlift.data.blocks import cut_into_blocks
from xlift.data.cf import axes, names
from xlift.data.dask import graphs
from xlift.data.geometry.dimensions import require_places
from xlift.data.geometry.space import Array, Space, without_references
from xlift.data.members import hindcasts, independence, pooling, recognition
from xlift.data.time import accumulation, dates, yearly
from xlift.data.time.daily import are_coarse, to_daily
from xlift.data.time.timeline import Timeline, day_numbers
from xlift.data.values import checked
from xlift.data.variable_settings import require_known_variables
from xlift.errors import XliftError, note, remarks
from xlift.settings.reading import RecordOptions

CHUNK_VALUES = 2**21  # 16 MB in double precision: several such chunks fit a small worker
MAX_DAYS = 5_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """Fields as (cell, time), with all that is needed to label results as the user's data were."""

    values: Array  # floats; NaN is an absent value; time is in rising order
    space: Space
    time: Timeline
    name: str
    attrs: dict[str, Any]  # of the variable: units, standard_name and the like
    remarks: dict[str, str]  # warnings and notes so far, as attributes
    order: tuple[str, ...]  # the user's order of dimensions
    by_day: Array = None  # the same values chunked along time, where those are cheaper to read
    held: tuple[np.ndarray, Array] | None = (
        None  # some days that were read already, and their values
    )
    companions: tuple["Record", ...] = ()  # other variables on the same days and cells

    @classmethod
    def of(
        cls,
        array: xr.DataArray,
        settings: RecordOptions,
        *,
        lone: bool = False,
        any_days: bool = False,
        trusted: bool = False,
    ) -> "Record":
        """Flatten an array.

        With `lone`, a field that has no time is a record of one. With `any_days`, the days need
        not follow one another. A `trusted` array has been searched for fill values before.
        """
        array = axes.with_fixed_positions(axes.unpacked(array))
        if not (any_days or trusted):
            array = hindcasts.as_members(hindcasts.at_valid_time(array), settings)
        array = array if settings.dim else _unstacked(array)
        if settings.member and array.sizes.get(settings.member) == 1:
            settings = dataclasses.replace(settings, member=None)
        # A lone ensemble member often keeps its label, under a name that results need.
        member = [
            n for n in ("event", "realization") if array.sizes.get(n) == 1 and n != settings.dim
        ]
        array = array.squeeze(member, drop=True)
        name = str(array.name or "values")
        if array.dtype.kind not in "fiu":
            raise XliftError(f"{name} holds {array.dtype} values. Choose a numeric variable.")
        if not (any_days or trusted):
            require_known_variables(
                settings, [name, *(getattr(settings, "companions", None) or ())]
            )
        given = array.dims
        if trusted:  # its values are amounts already
            settings = dataclasses.replace(settings, accumulation=None)
        array, time = _with_timeline(array, name, settings, lone, any_days)
        if dim := recognition.find(array, settings.member, [time.dim]):
            if not (set(given) - set(array.dims) or time.dim in given or settings.blocks):
                raise XliftError(
                    f"{name} has members and no time. Give dim={dim!r} to take them as replicates."
                )
            array = recognition.shared_coordinates(array, dim)
            _require_size(name, time.size * array.sizes[dim])
            time = time.pooled(recognition.Members.of(array, dim, time.dim))
        space = Space.of(array, list(time.sizes))
        if settings.member != recognition.NONE and time.dim != LONE and not any_days:
            require_places(space, name)
        if sum(size > 1 for size in space.shape) > 2:
            raise XliftError(
                f"{name} has more than two dimensions besides {' and '.join(time.sizes)} "
                f"({space}). Select one level, or give member to pool an ensemble's members."
            )
        values = space.flatten(array, *time.sizes)
        values = pooling.end_to_end(values) if time.members else values
        values = values if trusted else checked(values, name, along=1)
        if time.unit == "years" and not trusted:
            values = accumulation.require_amounts(values, 1, name, array.attrs)
        record = cls.laid_out(array, values, space, time)
        if not time.members or any_days:
            return record
        record = dataclasses.replace(
            record, values=pooling.without_empty(values, time.members, name)
        )
        _note_pooling(record.remarks, time)
        return record if record.lazy else record.reviewed()

    @classmethod
    def laid_out(cls, array: xr.DataArray, values: Array, space: Space, time: Timeline) -> "Record":
        """An array whose values are flat and checked already."""
        name = str(array.name or "values")
        attrs = {
            k: v for k, v in without_references(array.attrs).items() if not k.startswith("xlift_")
        }
        return cls(
            values, space, time, name, attrs, remarks([array.attrs]), tuple(map(str, array.dims))
        )

    @property
    def lazy(self) -> bool:
        return hasattr(self.values, "dask")

    def itself(self) -> "Record":
        """For callers that take a function which reads a record."""
        return self

    def reviewed(self, means: np.ndarray | None = None) -> "Record":
        """With warnings of members that are not independent. Without daily `means`, it is read."""
        if self.time.members is None:
            return self
        if means is None:
            # In pieces, so that a record in memory is not copied whole.
            step = self.time.size if self.lazy else chunk_shape(*self.values.shape)[1]
            pieces = (self.values[:, i : i + step] for i in range(0, self.time.size, step))
            means = np.concatenate([np.asarray(independence.daily_means(p)) for p in pieces])
        said = dict(self.remarks)
        independence.warn_of_members(said, means, self.time)
        return dataclasses.replace(self, remarks=said)

    def as_node(self) -> Any:
        labels = graphs.share(dataclasses.replace(self, values=None, by_day=None, companions=()))
        others = tuple(map(graphs.node, self.companions))
        return dask.delayed(dataclasses.replace)(
            labels, values=graphs.node(self.values), companions=others
        )

    def accompanied(self, change: Callable[["Record"], "Record"]) -> "Record":
        """After a change to each companion."""
        return dataclasses.replace(self, companions=tuple(map(change, self.companions)))

    def take(self, days: np.ndarray) -> "Record":
        """Some of the days, by position."""
        if self.held and np.isin(days, self.held[0]).all():
            values = self.held[1][:, np.searchsorted(self.held[0], days)]
        else:
            values = (self.values if self.by_day is None else self.by_day)[:, days]
        time = self.time.take(days)
        taken = dataclasses.replace(self, values=values, time=time, by_day=None, held=None)
        return taken.accompanied(lambda other: other.take(days))

    def holding(self, days: np.ndarray, keep: Callable[[Array], Array]) -> "Record":
        """The same record, once `keep` has read some of its days for any later `take`."""
        if not self.lazy:
            return self
        days = np.unique(days)
        source = self.values if self.by_day is None else self.by_day
        # Chunk by chunk, so that no task needs more of the record than one of them.
        edges = np.searchsorted(days, starts := np.cumsum([0, *source.chunks[1]]))
        parts = [
            [
                row[block][:, days[first:last] - starts[block]]
                for block, (first, last) in enumerate(itertools.pairwise(edges))
                if first < last
            ]
            for row in source.to_delayed()
        ]
        whole = dask.delayed(np.block)(parts)
        values = keep(dask.array.from_delayed(whole, (len(source), days.size), source.dtype))
        return dataclasses.replace(self, held=(days, values)).accompanied(
            lambda other: other.holding(days, keep)
        )

    def restore(self, values: Array, name: str, attrs: dict[str, Any]) -> xr.DataArray:
        """Values shaped like the record's, in the user's layout."""
        time = self.time
        fields = pooling.side_by_side(values.T, time.members) if time.members else values.T
        array = self.space.restore(fields, *time.sizes, attrs=attrs).rename(name)
        array = array.assign_coords(time.own_coords).transpose(*self.order)
        if self.time.dim != LONE:
            return array
        return array.squeeze(LONE, drop=True)


LONE = "_field"


def chunk_shape(n_cells: int, n_days: int) -> tuple[int, int]:
    """The cells in a chunk of whole series, and the days in a chunk of whole fields.

    Going from one to the other takes a piece for each pair, so huge records get larger chunks.
    """
    values = max(CHUNK_VALUES, n_cells * n_days // 400)
    return min(max(1, values // n_days), n_cells), min(max(1, values // n_cells), n_days)


def runs_of_days(values: dask.array.Array) -> tuple[int, ...]:
    """The lengths of chunks of whole fields. They split or join those that the values have.

    >>> runs_of_days(dask.array.empty((2**18, 23), chunks=(-1, (3, 3, 3, 14))))
    (6, 3, 7, 7)
    """
    most = chunk_shape(*values.shape)[1]
    runs = [0]
    for size in values.chunks[1]:
        if runs[-1] + size <= most:
            runs[-1] += size
        else:
            runs += np.diff(np.linspace(0, size, -(-size // most) + 1).astype(int)).tolist()
    return tuple(filter(None, runs))


def _unstacked(array: xr.DataArray) -> xr.DataArray:
    """With members and time as two dimensions again, where they were stacked into one.

    Only dates that repeat call for it: others are days of one record, whatever their labels.
    """
    time = axes.time_coordinate(array)
    index = array.indexes.get(array[time].dims[0]) if time else None
    if index is None or index.nlevels != 2 or index.get_level_values(time).is_unique:
        return array
    return array.unstack(array[time].dims)


def _require_size(name: str, size: int) -> None:
    if not 0 < size <= MAX_DAYS:
        raise XliftError(
            f"{name} has {size:,} time steps; xlift takes 1 to {MAX_DAYS:,}. Check the selection."
        )


def _note_pooling(attrs: dict[str, Any], time: Timeline) -> None:
    assert time.members is not None
    drawn = (
        f"take whole members, since these share too few {time.unit}, and so hold for those alone"
        if time.by_member
        else f"take whole {time.unit} with all their members"
    )
    note(
        attrs,
        "members-pooled",
        f"The {time.members.size:,} members along {time.members.dim} are pooled as more "
        f"{time.unit}. Intervals and validation {drawn}.",
    )


def _as_years(array: xr.DataArray, coordinate: str) -> tuple[xr.DataArray, Timeline]:
    """One value a year, as replicates that keep their dates or numbers for labels."""
    if dates.tells_time(array[coordinate]):
        array = array.assign_coords(
            {coordinate: dates.decoded(array[coordinate].variable, coordinate)}
        )
    array = array.swap_dims({array[coordinate].dims[0]: coordinate}).copy(deep=False)
    note(
        array.attrs,
        "yearly-steps",
        f"{coordinate} has one step a year, so each is a replicate, and a return period of so many "
        "replicates is one of as many years. If the steps are days, give days_per_year.",
    )
    return array, Timeline.of_replicates(array, coordinate)


def _with_timeline(
    array: xr.DataArray, name: str, settings: RecordOptions, lone: bool, any_days: bool
) -> tuple[xr.DataArray, Timeline]:
    dim = names.matching(settings.dim, array.dims)
    if settings.blocks:
        array = cut_into_blocks(array, settings.blocks)
        dim = "block"
    coordinate = axes.time_coordinate(array)
    if dim is None and not (any_days or settings.days_per_year):
        years = coordinate or yearly.dimension(array)
        if years and yearly.is_yearly(array[years].variable, years):
            return _as_years(array, years)
    if dim is None and coordinate is None:
        scalar = [str(n) for n, c in array.coords.items() if not c.ndim and axes.is_dated(c)]
        if not lone:
            raise XliftError(
                f"{name} has no time among its dimensions ({', '.join(map(str, array.dims))}). "
                "Give dim to name its replicates, or blocks to cut it into some."
            )
        coordinate, dim = (scalar[0], None) if scalar else (None, LONE)
        array = array.expand_dims(coordinate or LONE)
    if dim is not None and dim not in array.dims:
        raise XliftError(
            f"{name} has no dimension {dim!r}, only {', '.join(map(str, array.dims))}."
        )
    _require_size(name, array.sizes[dim] if dim else array[coordinate].size)
    if dim is not None:
        if settings.days_per_year:
            return array, Timeline.of(array, dim, settings.days_per_year)
        if (
            coordinate is None
            or array[coordinate].dims != (dim,)
            or not axes.is_dated(array[coordinate])
            or (not any_days and are_coarse(np.unique(day_numbers(array[coordinate]))))
        ):
            return array, Timeline.of_replicates(array, dim)
    assert coordinate is not None
    array = to_daily(array, coordinate, settings, any_days=any_days)
    return array, Timeline.of(array, coordinate, settings.days_per_year)
