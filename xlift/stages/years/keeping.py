"""What a run keeps of its synthetic years: one class for each value of `keep_years`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xlift.core.years.schedule import BATCH
from xlift.data.catalogues import EVENT, YEARS
from xlift.data.geometry.outline import Outline
from xlift.errors import unannounced
from xlift.settings import Settings
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.years.area_means import area_mean
from xlift.stages.years.catalogue import catalogue
from xlift.stages.years.tiles import TILE_CELLS

EVENTS_PER_CHUNK = 100


@dataclass(frozen=True, eq=False)
class Keeping:
    """The whole fields."""

    risk_model: RiskModel
    settings: Settings

    # The dimensions along which the stored group grows, and a chunk's length along each.
    growing: ClassVar[dict[str, int]] = {YEARS: BATCH}

    def of(self, years: xr.Dataset) -> xr.Dataset:
        """What is stored of some years."""
        return years

    def bytes_a_year(self, years: xr.Dataset) -> float:
        """From the first batch: before compression, but without the cells that have no data."""
        with unannounced():
            part = self.of(years.isel({YEARS: slice(BATCH)}))
        fitted = float(np.asarray(self.risk_model.margins.fitted).sum())
        cells = self.risk_model.space.dims
        total = sum(
            array.nbytes * min(fitted / np.prod([array.sizes.get(dim, 1) for dim in cells]), 1)
            for array in part.data_vars.values()
            if set(array.dims) & set(self.growing)
        )
        return total / part.sizes[YEARS]

    def chunks(self, part: xr.Dataset) -> dict[str, int]:
        """Of the stored group."""
        cells = [dim for dim in self.risk_model.space.dims if dim in part.dims]
        fields = part[part.attrs["variable"]].variable
        return self.growing | {dim: max(fields.chunksizes.get(dim, [TILE_CELLS])) for dim in cells}

    def of_the_whole(self, sizes: dict[str, int]) -> dict[str, Any]:
        """The arrays whose values depend on how long the group is."""
        return {}


class KeepingRegion(Keeping):
    """The fields in the smallest box that holds the cells which decide the risk."""

    def of(self, years: xr.Dataset) -> xr.Dataset:
        space = self.risk_model.space
        inside = np.nonzero(self.risk_model.functional.weights.reshape(space.shape))
        if len(space.dims) == 1:  # a list of cells has no box
            return years.isel({space.dims[0]: inside[0]}).chunk({space.dims[0]: TILE_CELLS})
        box = (slice(each.min(), each.max() + 1) for each in inside)
        return years.isel(dict(zip(space.dims, box, strict=True)))


class KeepingMeans(Keeping):
    """The mean over each polygon or number of the region; or else over all its cells."""

    def of(self, years: xr.Dataset) -> xr.Dataset:
        region, space = self.settings.region, self.risk_model.space
        if not isinstance(region, Outline | xr.DataArray):
            inside = self.risk_model.functional.weights.reshape(space.shape) != 0
            region = xr.DataArray(inside, space.coords, space.dims)
        return area_mean(years, region=region)


class KeepingEvents(Keeping):
    """The catalogue of events of the run's duration."""

    growing: ClassVar[dict[str, int]] = {EVENT: EVENTS_PER_CHUNK, YEARS: BATCH}

    def of(self, years: xr.Dataset) -> xr.Dataset:
        return catalogue(years, duration=self.risk_model.duration)

    def of_the_whole(self, sizes: dict[str, int]) -> dict[str, Any]:
        return {"frequency": np.full(sizes[EVENT], 1 / sizes[YEARS])}


KEEPING = {
    "fields": Keeping,
    "region": KeepingRegion,
    "means": KeepingMeans,
    "events": KeepingEvents,
}
