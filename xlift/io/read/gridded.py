"""Gridded files, one or many, as one lazy Dataset."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xlift.data.cf import axes, names, units
from xlift.data.dask import computing
from xlift.data.geometry.space import Space
from xlift.data.members import hindcasts
from xlift.data.time import dates
from xlift.data.time.steps import by_bounds
from xlift.errors import XliftError, note, remarks, warn
from xlift.io.read import changes, concat, file_labels, memberships, opening, selection
from xlift.io.read.concat import Steps, Window
from xlift.io.read.memberships import Membership
from xlift.io.read.tiles import Tile, tile_of
from xlift.io.sources import File, Scratch, about
from xlift.runtime.quiet import ignoring_warnings
from xlift.settings.reading import InputOptions

WITHOUT_CODE = r"(?s)(?!.*\[[a-z-]+\]$)"  # any warning but xlift's own


@dataclass(eq=False)
class Field:
    """One variable, as the first file that has it describes it, and its tiles in all the files."""

    array: xr.DataArray
    along: Hashable | None
    space: Space
    dtype: Any
    stored: dict[Hashable, int]
    tiles: list[tuple[Tile, int]]  # each with the number of its file


def read_gridded(files: Mapping[File, str], settings: InputOptions, scratch: Scratch) -> xr.Dataset:
    """Join files, each given with its format, along time or `settings.dim`, member by member.

    Only labels and overlaps are read.
    """
    catalogue = _catalogued(files, settings, scratch, by_start=settings.min_lead is not None)
    if catalogue.forecasts_overlap():
        catalogue = _catalogued(files, settings, scratch, by_start=True)
    return catalogue.joined()


def _catalogued(
    files: Mapping[File, str], settings: InputOptions, scratch: Scratch, by_start: bool
) -> "Catalogue":
    catalogue = Catalogue(settings, by_start)
    for file in computing.counted(list(files)):
        with (
            file.guard(),
            changes.while_read(file),
            about(file.name),
            # Of metadata that are not consolidated, several fill values and the like.
            ignoring_warnings(message=WITHOUT_CODE),
            contextlib.closing(opening.opened(file, files[file], settings, scratch)) as parts,
        ):
            for part in parts:
                catalogue.add(*part)
    return catalogue


class Catalogue:
    """What the files hold. Of all but the first, only the times are kept."""

    def __init__(self, settings: InputOptions, by_start: bool) -> None:
        """With `by_start`, files of one forecast each are joined along their starts."""
        self.settings = settings
        self.by_start = by_start
        self.has_leads = False  # whether the joint axis holds the starts of forecasts
        self.starts: dict[int, int] = {}  # by file, for forecasts that are joined by their dates
        self.labels: list[dict[str, Any]] = []  # what else each file says of all its values
        self.records: dict[Hashable, Field] = {}
        self.fixed: dict[Hashable, Field] = {}  # the fields that have no time
        self.offered: dict[Hashable, None] = {}
        self.names: list[str] = []
        self.times: list[np.ndarray] = []  # in seconds, or else the labels of replicates
        self.memberships: list[Membership | None] = []
        self.members: list[Any] = []  # their labels, where the files hold different ones
        self.calendars: dict[str | None, str] = {}
        self.axis: xr.DataArray | None = None
        self.attrs: dict[Hashable, Any] = {}
        self.spellings: dict[Hashable, Hashable] = {
            names.normal(name): name
            for name in (*settings.variables, settings.dim, settings.member)
            if name
        }

    def add(self, file: File, dataset: xr.Dataset, source: Callable[[Hashable], Any]) -> None:
        """Take in one file. `source` gives what reads a variable, by its name in the file."""
        variable = self.settings.variable
        own_names = list(dataset.variables)
        for name in (*dataset.variables, *dataset.dims):
            self.spellings.setdefault(names.normal(name), name)
        dataset = axes.with_labels(names.respelled(dataset, self.spellings.values()), but=variable)
        found = axes.fields(dataset)
        self.offered |= dict.fromkeys(found)
        self.attrs = self.attrs or dict(dataset.attrs)
        if not found:
            raise XliftError(
                "There is no numeric field in it. Leave it out; groups are not searched."
            )
        chosen = variable if variable in found else _widest(dataset, found)
        dataset = by_bounds(hindcasts.at_valid_time(dataset), chosen)
        dataset, axis = self._with_axis(dataset, chosen)
        main = dataset[chosen]
        self.labels.append(file_labels.of_file(dataset, main))
        self.names.append(file.name)
        self.times.append(self._times(axis, main, file.name))
        along = axis.dims[0] if axis is not None and axis.ndim else None
        self.memberships.append(
            memberships.of_file(file.name, dataset, chosen, along, self.settings.member)
        )
        for name in found:
            array = dataset[name]
            varies = along in array.dims if along else axis is not None and array.ndim == main.ndim
            if varies and variable and name not in (variable, *self.settings.beside):
                continue
            if varies and self.axis is None:
                self.axis = axis
            own = along if varies else None
            tile, array = tile_of(
                file, dataset, name, own, lambda n: source(names.matching(n, own_names))
            )
            if "crs" in dataset.attrs and not axes.grid_mapping(array):
                array = array.assign_attrs({"crs": dataset.attrs["crs"]} | array.attrs)
            self._enter(self.records if varies else self.fixed, array, tile)

    def forecasts_overlap(self) -> bool:
        """Whether forecasts from different starts were joined by their dates, and share some."""
        days: dict[int, np.ndarray] = {}
        for number, start in self.starts.items():
            days[start] = np.union1d(days.get(start, []), self.times[number] // dates.DAY)
        every = np.concatenate([[], *days.values()])
        return every.size - np.unique(every).size >= max(len(days), 1)

    def _with_axis(
        self, dataset: xr.Dataset, name: Hashable
    ) -> tuple[xr.Dataset, xr.DataArray | None]:
        """The coordinate that a file is joined along, which for forecasts may be their start."""
        main = dataset[name]
        forecasts = None if self.settings.dim else hindcasts.find(main)
        if forecasts is None:
            return dataset, self._axis(main)
        start = main[forecasts.start].load()
        if forecasts.dated and not self.by_start:
            decoded = dates.decoded(start.variable, forecasts.start).values.ravel()
            self.starts[len(self.names)] = int(dates.to_seconds(decoded)[0][0])
            return dataset, self._axis(main)
        self.has_leads = True
        [lead] = main[forecasts.lead].dims
        valid = [n for n, c in main.coords.items() if lead in c.dims and axes.tells_time(c)]
        return dataset.drop_vars(valid), start

    def _axis(self, main: xr.DataArray) -> xr.DataArray | None:
        """The coordinate that files are joined along; a file with one step may have it scalar."""
        name = axes.time_coordinate(main)
        dim = self.settings.dim
        if dim in main.dims and not (
            name and main[name].dims == (dim,) and axes.tells_time(main[name])
        ):
            return main[dim].load()
        if name is None:
            scalars = [n for n, c in main.coords.items() if not c.ndim and axes.tells_time(c)]
            scalars.sort(key=lambda n: str(n).lower() not in axes.ROLES["time"][1])
            return main[scalars[0]].load() if scalars else None
        return main[name].load()

    def _times(self, axis: xr.DataArray | None, main: xr.DataArray, file: str) -> np.ndarray:
        if axis is None or not axis.size:
            return np.empty(0, np.int64)
        if self._counts_replicates(axis):
            return axis.values
        if axis.name not in main.coords and self.records and self.names[1:]:
            raise XliftError(
                f"{axis.name} has no dates, so the files cannot be put in order. Add them."
            )
        time = dates.decoded(axis.variable, str(axis.name))
        seconds, calendar = dates.to_seconds(np.atleast_1d(time.values))
        self.calendars.setdefault(calendar, file)
        if len(self.calendars) > 1 and set(self.calendars) != {"standard", dates.GREGORIAN}:
            other, name = next(iter(self.calendars.items()))
            raise XliftError(
                f"Its calendar is {calendar or 'numbered days'}, and that of {name} is "
                f"{other or 'numbered days'}. Give files of one calendar."
            )
        return seconds

    def _counts_replicates(self, axis: xr.DataArray) -> bool:
        undated = not (self.settings.days_per_year or axes.tells_time(axis))
        return axis.name == self.settings.dim and (undated or dates.counts_months(axis))

    def _enter(self, fields: dict[Hashable, Field], array: xr.DataArray, tile: Tile) -> None:
        if array.name not in fields:
            space = Space.of(array, [tile.along])
            fields[array.name] = Field(array, tile.along, space, np.float32, tile.stored, [])
        field = fields[array.name]
        field.dtype = np.result_type(field.dtype, array.dtype)
        if field.tiles and (fields is self.records or array.name == self.settings.variable):
            _require_alike(field, array, self._member_dim(len(self.names) - 1), tile.along)
            field.array.attrs |= remarks([field.array.attrs, array.attrs])
        field.tiles.append((tile, len(self.names) - 1))

    def joined(self) -> xr.Dataset:
        with about(self.names):
            self._part_members()
            main = self._main()
            if self.settings.crs:
                located = selection.with_crs(main.array.to_dataset(), self.settings.crs)
                space = Space.of(located[main.array.name], [main.along])
            else:
                space = main.space
            window = selection.window(space, self.settings)
            steps, labels = self._steps() if self.records else (None, None)
        dataset = xr.Dataset(attrs=self.attrs)
        for field in self.records.values():
            if self._fits(field, main):
                self._check_step(field, main)
                dataset[field.array.name] = self._lazy(field, window, steps, labels)
            elif field.array.name in self.settings.variables:
                main.space.require_same(field.space, f"The companion {field.array.name}")
        for name, field in self.fixed.items():
            if name not in dataset.variables and self._fits(field, main):
                dataset[name] = self._lazy(field, window, None, None)
        return dataset

    def _check_step(self, field: Field, main: Field) -> None:
        """On one axis with a finer variable, a coarser one would never have a whole day."""
        own, theirs = (self._step(each) for each in (field, main))
        if not own or not theirs or own == theirs or min(own, theirs) >= dates.DAY:
            return
        fault = (
            f"{main.array.name} has a step every {theirs / 3600:g} hours, and {field.array.name} "
            f"every {own / 3600:g}, so the days of the coarser would be missing. Open each alone "
            "with open_data, and merge the two in xarray."
        )
        if field.array.name in self.settings.variables:
            raise XliftError(fault)
        warn(field.array.attrs, "mixed-steps", fault)

    def _step(self, field: Field) -> float:
        """The usual seconds between a field's steps; 0 if it has only one."""
        times = np.unique(np.concatenate([self.times[number] for _, number in field.tiles]))
        return 60 * round(np.median(np.diff(times)) / 60) if times.size > 1 else 0

    def _member_dim(self, number: int) -> str | None:
        held = self.memberships[number]
        return held.name if held and held.is_dim else None

    def _part_members(self) -> None:
        """Where files hold different members, describe each field as one member of it."""
        main = self._main()
        used = [number for _, number in main.tiles] if self.records else []
        held = [self.memberships[number] for number in used]
        if not used or self.axis is None:
            return
        if self._counts_replicates(self.axis):
            if len({one.labels for one in held if one and one.is_dim}) > 1:
                raise XliftError(
                    "Files of replicates must all hold the same members. Join them in xarray."
                )
            return
        files = [self.names[n] for n in used]
        times = [self.times[n] for n in used]
        self.memberships = memberships.by_run(
            self.memberships, self.labels, self.times, self.settings
        )
        held = [self.memberships[number] for number in used]
        self.members = memberships.apart(held, files, times, self.settings)
        first = held[0]
        told_apart = (first.name, *first.origin) if first and self.members else ()
        file_labels.note_differences(main.array.attrs, [self.labels[n] for n in used], told_apart)
        if not self.members or first is None:
            return
        self.attrs = {key: value for key, value in self.attrs.items() if key not in first.origin}
        for fields in self.records, self.fixed:
            for name, field in list(fields.items()):
                if name in first.origin or (fields is self.fixed and first.name in field.stored):
                    del fields[name]  # it describes the first file's members alone
                    continue
                field.array = _one_member(field.array, first.name, first.origin)
                field.space = Space.of(field.array, [field.along])

    def _by_member(
        self, field: Field, join: Callable[[list[tuple[Tile, np.ndarray]]], Any]
    ) -> tuple[Any, xr.Variable]:
        """A field as (member, step, *window), and the members' labels."""
        tiles: dict[Any, list[tuple[Tile, np.ndarray]]] = {label: [] for label in self.members}
        for tile, number in field.tiles:
            held = self.memberships[number]
            for index, label in enumerate(held.labels if held else ()):
                own = (held.name, index) if held and held.name in tile.stored else None
                tiles.get(label, []).append(
                    (dataclasses.replace(tile, member=own), self.times[number])
                )
        # A member that lacks the field reads no step of another's, and so is all NaN.
        nothing = [(field.tiles[0][0], np.empty(0, np.int64))]
        first = self.memberships[self._main().tiles[0][1]]
        assert first is not None
        data = dask.array.stack([join(own or nothing) for own in tiles.values()])
        return data, memberships.coordinate(first, self.members)

    def _main(self) -> Field:
        """The field that decides the grid."""
        variable = self.settings.variable
        fields = self.records or self.fixed
        if variable and variable not in fields:
            if variable not in self.fixed:
                raise axes.no_such_variable(variable, self.offered)
            fields = self.fixed
            self.records = {}
        main = fields[variable] if variable else max(fields.values(), key=lambda f: f.array.ndim)
        if not self.records and main.tiles[1:]:
            raise XliftError(
                f"{main.array.name} has no time to join several files along. Give one file, or "
                "dim to name the dimension of their replicates."
            )
        return main

    def _fits(self, field: Field, main: Field) -> bool:
        """Whether a field lies on the main one's cells, or along some of its dimensions."""
        if not set(field.space.dims) <= set(main.space.dims):
            return False
        whole = field.space.dims == main.space.dims
        sizes = dict(zip(main.space.dims, main.space.shape, strict=True))
        if whole and field is not main:
            return not main.space.difference(field.space)
        return all(field.array.sizes[dim] == sizes[dim] for dim in field.space.dims)

    def _steps(self) -> tuple[Steps, xr.DataArray]:
        """The joint axis, within the chosen months and years, and its coordinate."""
        assert self.axis is not None
        used = sorted({number for field in self.records.values() for _, number in field.tiles})
        name = self.axis.name
        dim = self.axis.dims[0] if self.axis.ndim else name
        if self._counts_replicates(self.axis):
            labels = np.concatenate([self.times[number] for number in used])
            labels = labels if np.unique(labels).size == labels.size else np.arange(labels.size)
            ends = np.cumsum([t.size * (i in used) for i, t in enumerate(self.times)])
            self.times = np.split(np.arange(labels.size) * dates.DAY, ends[:-1])
            steps = Steps(np.arange(labels.size) * dates.DAY, None)
            selection.chosen_steps(steps.seconds, None, self.settings)
            return steps, xr.DataArray(labels, dims=[dim], name=name, attrs=self.axis.attrs)
        calendar = "standard" if "standard" in self.calendars else next(iter(self.calendars), None)
        settings = self.settings
        if self.has_leads:  # months and years choose among the valid dates, later on
            settings = dataclasses.replace(settings, months=None, years=None)
        else:
            self.times = concat.aligned(self.times)
        every = concat.union(self.times, calendar).seconds
        keep = selection.chosen_steps(every, calendar, settings)
        if every.size > 1 and np.median(np.diff(every)) < dates.DAY:
            # The midnight after a season may prove to be its last step.
            keep |= selection.in_season(every - 1, calendar, settings)
        every = every[keep]
        seconds = every[np.isin(every, np.concatenate([self.times[number] for number in used]))]
        # Files of other variables may lie alongside, but not in place of a part of the record.
        for file, times in zip(self.names, self.times, strict=True):
            if (
                times.size
                and np.isin(times, every).any()
                and not np.isin(times // dates.DAY, seconds // dates.DAY).any()
            ):
                raise XliftError(
                    f"{file} has no variable {self.settings.variable!r}, and no other file has its "
                    "days. Leave it out, or name the variable as in the other files."
                )
        attrs = {k: v for k, v in self.axis.attrs.items() if k not in ("units", "calendar")}
        values = dates.from_seconds(seconds, calendar)
        return Steps(seconds, calendar), xr.DataArray(values, dims=[dim], name=name, attrs=attrs)

    def _lazy(
        self, field: Field, window: Window, steps: Steps | None, labels: xr.DataArray | None
    ) -> xr.DataArray:
        array = field.array
        space = field.space
        window = {dim: window[dim] for dim in space.dims}
        coords = {n: c.isel({d: window[d] for d in c.dims}) for n, c in space.coords.items()}
        stored = [field.stored[dim] for dim in space.dims]
        if steps is None or labels is None:
            only = np.zeros(1, np.int64)
            tiles = [(field.tiles[0][0], only)]
            data = concat.join(array.name, tiles, Steps(only, None), window, field.dtype, stored)
            coords = {
                n: c
                for n, c in coords.items()
                if c.ndim or not (self.records and axes.tells_time(c))
            }
            dtype = field.dtype if tiles[0][0].masks else array.dtype
            return xr.DataArray(data[0].astype(dtype), coords, space.dims, attrs=array.attrs)

        def join(tiles: list[tuple[Tile, np.ndarray]]) -> Any:
            overlap = self.settings.overlap
            try:
                return concat.join(array.name, tiles, steps, window, field.dtype, stored, overlap)
            except concat.Conflict as conflict:
                differing = file_labels.differing([self.labels[n] for _, n in field.tiles])
                cause = f" The files differ in {differing}." if differing else ""
                raise XliftError(f"{conflict}{cause}") from None

        coords = {n: c for n, c in coords.items() if c.ndim or not axes.tells_time(c)}
        [dim] = labels.dims
        outer: tuple[Hashable, ...] = ()
        if self.members:
            data, member = self._by_member(field, join)
            outer = member.dims
            coords = coords | {str(member.dims[0]): member}
        else:
            data = join([(tile, self.times[number]) for tile, number in field.tiles])
        joined = xr.DataArray(data, coords, (*outer, dim, *space.dims), attrs=array.attrs)
        joined = joined.assign_coords({labels.name: labels.variable})
        return (
            joined.transpose(*outer, *(dim if d == field.along else d for d in array.dims))
            if field.along
            else joined
        )


def _one_member(array: xr.DataArray, dim: str, labels: Sequence[str]) -> xr.DataArray:
    array = array.isel({dim: 0}, drop=True) if dim in array.dims else array
    return array.drop_vars([dim, *labels], errors="ignore")


def _require_alike(
    field: Field, array: xr.DataArray, member: str | None, along: Hashable | None
) -> None:
    """Refuse a file whose grid or unit is not the first one's. Its members may be others."""
    first = field.tiles[0][0].name
    space = Space.of(array, [along, member])
    known = Space.of(field.array, [field.along, member]) if member else field.space
    if member in array.dims and member not in field.array.dims:
        space = Space.of(array, [along])
    difference = known.difference(space, revisions=False)
    if difference and not (difference := known.difference(space)):
        note(
            array.attrs,
            "stations-moved",
            "The position or altitude of some stations differs between the files. They are taken "
            "for the same stations, where the first file has them.",
        )
    if _mapping(field.space) != _mapping(space) and field.space.crs != space.crs:
        difference = "its reference system differs"
    if difference:
        cause = difference.replace("the data have", "that has").replace(" from the data's", "")
        raise XliftError(f"Its grid is not that of {first}: {cause}. Give files of one grid.")
    if not units.same(array.attrs, field.array.attrs):
        here, there = (a.attrs.get("units", "no stated unit") for a in (array, field.array))
        raise XliftError(
            f"{array.name} is in {here} here, and in {there} in {first}. Give files of one unit."
        )


def _widest(dataset: xr.Dataset, found: list[Hashable]) -> Hashable:
    return max(found, key=lambda name: (dataset[name].ndim, dataset[name].size))


def _mapping(space: Space) -> str:
    name = space.attrs.get("grid_mapping")
    return repr(space.coords[name].attrs if name else space.attrs)
