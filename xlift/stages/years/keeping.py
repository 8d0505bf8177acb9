"""What a run keeps of its synthetic years: one class for each value of `keep_years`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xlift.core.years.schedule import BATCH
from xlift.settings import Settings
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.years.tiles import TILE_CELLS


@dataclass(frozen=True, eq=False)
class Keeping:
    """The whole fields."""

    risk_model: RiskModel
    settings: Settings

    dim: ClassVar[str] = "realization"  # along which the stored group grows

    def of(self, years: xr.Dataset, first_row: int) -> xr.Dataset:
        """What is stored of some years, whose rows follow `first_row` others."""
        return years

    def bytes_a_year(self, years: xr.Dataset) -> float:
        """Before compression, but without the cells that have no data."""
        one = self.of(years.isel(realization=[0]), 0)
        fitted = float(np.asarray(self.risk_model.margins.fitted).sum())
        cells = self.risk_model.space.dims
        return sum(
            array.nbytes * min(fitted / np.prod([array.sizes.get(dim, 1) for dim in cells]), 1)
            for array in one.data_vars.values()
        )

    def chunks(self, part: xr.Dataset) -> dict[str, int]:
        """Of the stored group. The first is along `dim`."""
        cells = [dim for dim in self.risk_model.space.dims if dim in part.dims]
        fields = part[part.attrs["variable"]]
        tile = {dim: max(fields.chunksizes.get(dim, [TILE_CELLS])) for dim in cells}
        return {self.dim: BATCH} | tile

    def of_the_whole(self, n_years: int, n_rows: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """The arrays along `dim`, and the attributes, that depend on how many years there are."""
        return {}, {}


class KeepingRegion(Keeping):
    """The fields in the smallest box that holds the cells which decide the risk."""

    def of(self, years: xr.Dataset, first_row: int) -> xr.Dataset:
        space = self.risk_model.space
        inside = np.nonzero(self.risk_model.functional.weights.reshape(space.shape))
        if len(space.dims) == 1:  # a list of cells has no box
            return years.isel({space.dims[0]: inside[0]}).chunk({space.dims[0]: TILE_CELLS})
        box = (slice(each.min(), each.max() + 1) for each in inside)
        return years.isel(dict(zip(space.dims, box, strict=True)))


KEEPING = {"fields": Keeping, "region": KeepingRegion}
