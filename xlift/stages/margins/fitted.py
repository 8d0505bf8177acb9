"""Fitted margins: to and from uniform scores, and to and from a Dataset."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xlift.core.margins import transform, two_tailed
from xlift.core.margins.arrays import Options, Status
from xlift.core.margins.predictive import UNCERTAINTY, plausible_tail
from xlift.data.cf import axes, units
from xlift.data.dask import graphs
from xlift.data.dask.client import active_client
from xlift.data.geometry.space import Array, Space
from xlift.data.record import Record
from xlift.errors import XliftError, warn
from xlift.stages.margins import choices, layout
from xlift.stages.margins.design import Design

PREFIX = "variable_"  # of the attributes that belong to the fitted variable


@dataclass(frozen=True, eq=False)
class Margins:
    """Each cell's distribution, as arrays of NumPy or Dask with the cell axis first."""

    space: Space
    attrs: dict[str, Any]
    arrays: dict[str, Array]
    design: Design = field(default_factory=Design)

    @property
    def tail(self) -> str:
        """Upper, lower or both. Under both, scores are oriented as for the upper tail."""
        return str(self.attrs["tail"])

    @property
    def both_tails(self) -> bool:
        """Whether each end has a Pareto tail, whichever of them counts as extreme."""
        return bool(self.attrs.get("both_tails"))

    @property
    def has_dry_end(self) -> bool:
        """Whether the lower end is a mass of dry days in every cell, as that of rain is."""
        return self.attrs["dry_threshold"] not in ("automatic", "-inf")

    @property
    def orientation(self) -> dict[str, str]:
        """What scores must say of themselves, where these margins could read them either way."""
        return {"tail": self.tail} if self.both_tails else {}

    @property
    def sign(self) -> int:
        """What turns values so that the extreme ones are the high ones."""
        return -1 if self.tail == "lower" else 1

    @property
    def tail_probability(self) -> float:
        return float(self.attrs["tail_probability"])

    @property
    def stationary(self) -> bool:
        return self.design.size == 1

    @property
    def fitted(self) -> Array:
        return self.arrays["status"] == int(Status.FITTED)

    @property
    def variable(self) -> str:
        return str(self.attrs["variable"])

    @property
    def variable_attrs(self) -> dict[str, Any]:
        return {k.removeprefix(PREFIX): v for k, v in self.attrs.items() if k.startswith(PREFIX)}

    @property
    def months(self) -> list[int]:
        """Those fitted on; none if the record had no dates."""
        return np.ravel(self.attrs.get("months", [])).tolist()  # NetCDF makes a number of one

    def named(self, name: str, attrs: Mapping[str, Any]) -> "Margins":
        """The margins as those of another variable, whose name and attributes results carry."""
        self.require_units(name, attrs)
        kept = {
            k: v for k, v in self.attrs.items() if k == f"{PREFIX}units" or not k.startswith(PREFIX)
        }
        own = {PREFIX + key: layout.plain(value) for key, value in attrs.items()}
        return dataclasses.replace(self, attrs=kept | own | {"variable": name})

    def oriented(self, tail: str) -> "Margins":
        """Margins with both tails, with one end or both as the extreme. Nothing is lost."""
        if tail == "lower" and self.has_dry_end:
            raise XliftError(
                f"The lower end of {self.variable} is its dry days, which have no tail. Ask for "
                "tail='upper' or 'both', or fit again with dry_threshold=-inf."
            )
        attrs, arrays = self.attrs | {"tail": tail}, self.arrays
        if (tail == "lower") != (self.tail == "lower"):
            attrs = {
                two_tailed.at_other_end(k) if k in choices.LIMITS else k: v
                for k, v in attrs.items()
            }
            arrays = {name: arrays[two_tailed.at_other_end(name)] for name in arrays}
        return dataclasses.replace(self, attrs=attrs, arrays=arrays)

    def to_dataset(self) -> xr.Dataset:
        """The margins in the user's layout, units and sign."""
        variables = {}
        for name, array in self.arrays.items():
            if hasattr(array, "dask"):
                array = array.rechunk({0: max(array.chunks[0])})  # Zarr wants even chunks
            dim, attrs = layout.VARIABLES[name].dim, layout.attributes(name, self.variable_attrs)
            variables[name] = self.space.restore(array.T, *filter(None, [dim]), attrs=attrs)
        return xr.Dataset(variables | self.design.variables, attrs=dict(self.attrs))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, record: Record | None = None) -> "Margins":
        """Read margins back; with a record, check that they suit it and take its order of cells."""
        if not isinstance(dataset, xr.Dataset) or "margins_format" not in dataset.attrs:
            raise XliftError(
                "margins must be the Dataset that fit returns, with its attributes, or the "
                f"margins group of a store; got a {type(dataset).__name__} that is neither."
            )
        attrs = {str(key): layout.plain(value) for key, value in dataset.attrs.items()}
        if attrs["margins_format"] != (known := layout.format_of(attrs)):
            raise XliftError(
                f"These margins have format {attrs['margins_format']}, and this xlift reads "
                f"format {known}. Upgrade xlift, or fit them again."
            )
        design = Design.read(dataset)
        names = layout.shapes(attrs["estimator"], design.size, bool(attrs.get("both_tails")))
        if "shape_sd" not in dataset:  # as in the margins of store formats 1 and 2
            names = {n: shape for n, shape in names.items() if n not in _at_both_ends(UNCERTAINTY)}
        if missing := [name for name in names if name not in dataset]:
            raise XliftError(f"The margins lack {', '.join(missing)}. Keep all that fit returns.")
        space = Space.of(axes.pick_variable(dataset, "status"))
        if record is not None:
            record.space.require_same(space, "margins")
            space = record.space
        arrays = {name: _flat(dataset[name], space) for name in names}
        if cut := [name for name, shape in names.items() if arrays[name].shape[1:] != shape]:
            raise XliftError(f"The margins hold only part of {cut[0]}. Select among cells alone.")
        margins = cls(space, attrs, arrays, design)
        if record is not None:
            margins.require_units(record.name, record.attrs)
        return margins

    def to_uniform(self, values: Array, when: Any = None, climate: Any = None) -> Array:
        """The scores U = F(x) - 1 of (cell, n) values, on days given in decimal years."""
        return self._apply(two_tailed.to_uniform, values, when, climate)

    def from_uniform(self, uniform: Array, when: Any = None, climate: Any = None) -> Array:
        """The values that have some (cell, n) scores."""
        return self._apply(two_tailed.from_uniform, uniform, when, climate)

    def in_units(self, uniform: np.ndarray, when: Any, climate: Any = None) -> np.ndarray:
        """The same for (field, day, cell); `when` is for each day, or for each field and day."""
        when = None if when is None else np.broadcast_to(when, uniform.shape[:2]).ravel()
        flat = uniform.reshape(-1, uniform.shape[-1]).T
        return np.asarray(self.from_uniform(flat, when, climate)).T.reshape(uniform.shape)

    def wet(self, when: np.ndarray | None, climate: Any = None) -> np.ndarray | None:
        """The chance of a day that is not dry, as (*when.shape, cell). None if every day is wet."""
        if not (self.arrays["wet_probability"] < 1).any():
            return None
        shape = (1,) if when is None or self.stationary else when.shape
        days = np.empty((self.space.size, math.prod(shape)))
        when = None if when is None or self.stationary else when.ravel()
        wet = self._apply(transform.wet_probability, days, when, climate)
        return np.asarray(wet).T.reshape(*shape, -1)

    def beyond_endpoint(self, uniform: Array) -> Array:
        """Which scores stand for values at or past an endpoint or the physical limit."""
        return uniform > -1.5 * transform.FLOOR

    def take(self, cells: np.ndarray, space: Space) -> "Margins":
        """Some of the cells, by number, as the cells of another space."""
        arrays = {name: array[cells] for name, array in self.arrays.items()}
        return dataclasses.replace(self, space=space, arrays=arrays)

    def at(self, cells: np.ndarray) -> "Margins":
        """The same, as bare cells in memory."""
        return self.take(cells, Space(("cell",), cells.shape, {}, {}, {})).computed()

    def pooled_onto(self, space: Space) -> "Margins":
        """Margins of a whole domain, on other cells."""
        if self.attrs["pool"] != "domain":
            raise XliftError(
                "These margins belong to their own cells. To use them on others, fit with "
                "pool='domain', or give support_margins."
            )
        # The cell that holds the record has data, so it has the domain's model.
        sign, record = self.sign, self.arrays["most_extreme"]
        cell = np.where(np.isnan(record), -np.inf, sign * record).argmax(axis=0, keepdims=True)
        arrays = {
            name: np.broadcast_to(_row(array, cell), (space.size, *array.shape[1:]))
            for name, array in self.arrays.items()
        }
        return dataclasses.replace(self, space=space, arrays=arrays)

    def plug_in(self) -> "Margins":
        """The central estimate: one Pareto tail in each cell, and no average over the posterior."""
        tables = _at_both_ends(transform.TAIL)
        arrays = {name: array for name, array in self.arrays.items() if name not in tables}
        return dataclasses.replace(self, arrays=arrays)

    @property
    def uncertain(self) -> bool:
        """Whether the fit kept a posterior, from which `plausible` can draw."""
        return "shape_sd" in self.arrays

    def plausible(self, rng: np.random.Generator) -> "Margins":
        """One set of Pareto tails for the whole map, drawn from the posterior.

        The predictive margins are the average of all such sets.
        """
        if not self.uncertain:
            return self
        arrays = dict(self.plug_in().arrays)
        for name in (str, two_tailed.at_other_end)[: 1 + self.both_tails]:
            posterior = {key: arrays[name(key)] for key in ("scale", "shape", *UNCERTAINTY)}
            drawn = plausible_tail(posterior, self.attrs["shape_bounds"], *rng.standard_normal(2))
            arrays[name("scale")], arrays[name("shape")] = drawn
        return dataclasses.replace(self, arrays=arrays)

    def computed(self) -> "Margins":
        lazy = any(map(dask.is_dask_collection, self.arrays.values()))
        arrays = dask.compute(self.arrays)[0] if lazy else self.arrays
        return dataclasses.replace(self, arrays=arrays).compact()

    def compact(self) -> "Margins":
        """With each cell's knots side by side in memory. A store has them the other way round."""
        arrays = {
            k: v if hasattr(v, "dask") else np.ascontiguousarray(v) for k, v in self.arrays.items()
        }
        return dataclasses.replace(self, arrays=arrays)

    def colocated(self, values: Array) -> "Margins":
        """Margins fit to be used with some values: if those are on a cluster, so are these."""
        if not dask.is_dask_collection(values):
            return self.computed()
        if any(map(dask.is_dask_collection, self.arrays.values())) or not active_client():
            return self
        shared: Any = graphs.share(self.arrays)
        arrays = {
            name: da.from_delayed(shared[name], array.shape, array.dtype)
            for name, array in self.arrays.items()
        }
        return dataclasses.replace(self, arrays=arrays)

    def as_node(self) -> Any:
        # Tasks work on bare cells, so the coordinates stay behind. The arrays go one by one,
        # since Dask copies the graph of whatever it finds inside a dict.
        bare = dataclasses.replace(self, arrays=dict.fromkeys(self.arrays), space=self.space.bare())
        return dask.delayed(_filled)(graphs.share(bare), *map(graphs.node, self.arrays.values()))

    def require_units(self, name: str, attrs: Mapping[str, Any]) -> None:
        """Refuse values whose attributes state another unit than the margins have."""
        mine = self.variable_attrs
        if mine.get("units") and attrs.get("units") and not units.same(mine, attrs):
            raise XliftError(
                f"The margins were fitted in {mine['units']}, and {name} is in {attrs['units']}. "
                "Convert the data, or fit again."
            )

    def check_months(self, months: list[int], attrs: dict[str, Any]) -> None:
        """Speak up about days in months that the margins know nothing of."""
        unseen = [month for month in months if month not in self.months]
        if not (self.months and unseen):
            return
        message = (
            f"The margins were fitted on the months {self.months}, and are used on {unseen}, where "
            "return periods mean little. Select the same months, or fit on these."
        )
        if unseen == months:
            raise XliftError(message)
        warn(attrs, "other-months", message)

    def _apply(self, function: Callable[..., Any], data: Array, when: Any, climate: Any) -> Array:
        if data.ndim != 2 or len(data) != self.space.size:
            raise XliftError(
                f"The margins have {self.space.size} cells, and got values shaped {data.shape}."
            )
        basis = self.design.basis(when, climate, data.shape[1])
        needed = _at_both_ends(transform.NEEDED)
        arrays = {name: array for name, array in self.arrays.items() if name in needed}
        options = choices.options(self.attrs)
        lazy = [array for array in (data, *arrays.values()) if hasattr(array, "dask")]
        if not lazy:
            return function(data, arrays, options, basis)
        cells = lazy[0].chunks[0]
        data = _chunked(data, (cells, data.chunks[1] if lazy[0] is data else -1))
        design = (None, None) if basis is None else (_chunked(basis, (-1, data.chunks[1])), "tn")
        arguments = [data, "cn", *design]
        for name, array in arrays.items():
            arguments += [_chunked(array, (cells, -1)[: array.ndim]), ("c", name)[: array.ndim]]
        block = functools.partial(_on_block, function, tuple(arrays), options)
        return da.blockwise(
            block,
            "cn",
            *arguments,
            concatenate=True,
            meta=np.empty((0, 0)),
            token=function.__name__,
        )


def _at_both_ends(names: tuple[str, ...]) -> set[str]:
    return {*names, *map(two_tailed.at_other_end, names)}


def _filled(margins: Margins, *arrays: Any) -> Margins:
    named = dict(zip(margins.arrays, arrays, strict=True))
    return dataclasses.replace(margins, arrays=named).compact()


def _on_block(
    function: Callable[..., Any],
    names: tuple[str, ...],
    options: Options,
    data: np.ndarray,
    basis: np.ndarray | None,
    *arrays: np.ndarray,
) -> np.ndarray:
    return function(data, dict(zip(names, arrays, strict=True)), options, basis)


def _chunked(array: Array, chunks: tuple[Any, ...]) -> da.Array:
    return array.rechunk(chunks) if hasattr(array, "dask") else da.from_array(array, chunks)


def _row(array: Array, cell: Array) -> Array:
    return da.asarray(array)[cell] if hasattr(cell, "dask") else array[cell]


def _flat(variable: xr.DataArray, space: Space) -> Array:
    stored = layout.VARIABLES[str(variable.name)]
    array = space.flatten(variable, *filter(None, [stored.dim]))
    if np.issubdtype(stored.dtype, np.integer) and array.dtype.kind == "f":  # masked by the user
        array = np.where(np.isnan(array), Status.EMPTY * (variable.name != "n_days"), array)
    return (
        array.astype(stored.dtype)
        if hasattr(array, "dask")
        else np.ascontiguousarray(array, stored.dtype)
    )
