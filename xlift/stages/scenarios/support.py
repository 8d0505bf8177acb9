"""The cells that are simulated, which need not be the data's, and what carries over to them."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lattice import Lattice
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.resampler import Resampler
from xlift.core.sampling.stations import Stations
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, warn
from xlift.settings.table import SamplingOptions
from xlift.stages.margins import Margins


@dataclass(frozen=True, eq=False)
class Support:
    data: Space
    space: Space
    active: np.ndarray  # which cells of `space` are simulated
    shared: np.ndarray  # for each, the same cell among the data's, or -1

    @classmethod
    def of(cls, data: Space, filled: np.ndarray, settings: SamplingOptions) -> "Support":
        """The support that the settings give, or else the data's `filled` cells."""
        if settings.support is None:
            return cls(data, data, filled, np.arange(data.size))
        if not isinstance(settings.support, xr.DataArray):
            raise XliftError("support must be a DataArray of True and False.")
        space = Space.of(settings.support)
        active = places.as_mask(
            space.field(settings.support, "support"), "support", settings.support.attrs
        )
        if not active.any():
            raise XliftError("support holds no cell to simulate. Set some to True.")
        cells, own = (places.locate(data, layout, "support") for layout in (space, data))
        return cls(data, space, active, places.match(cells, own))

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Their rows and columns on the data's lattice."""
        return places.locate(self.data, self.space, "support")

    def filler(self, filled: np.ndarray, settings: SamplingOptions) -> Resampler | Stations:
        """What gives each of these cells a value, in a scenario."""
        if self.data.lattice is None:
            return Stations(np.nan_to_num(places.steps(self.data)), filled)
        return self.resampler(filled, settings)

    def resampler(self, filled: np.ndarray, settings: SamplingOptions) -> Resampler:
        """Direct Sampling from the data's `filled` cells onto these."""
        training = self.data.require_lattice("Resampling")
        origin = int(self.cells[0].min()), int(self.cells[1].min())
        rows, columns = self.cells[0] - origin[0], self.cells[1] - origin[1]
        target = Lattice(rows, columns, (int(rows.max()) + 1, int(columns.max()) + 1))
        covariates = tuple(
            (
                weight,
                training.to_grid(self._covariate(field, (training.rows, training.columns), filled)),
                target.to_grid(self._covariate(field, self.cells, self.active)),
            )
            for field, weight in settings.covariates or ()
        )
        options = Sampling(
            **{f.name: getattr(settings, f.name) for f in dataclasses.fields(Sampling)}
        )
        return Resampler(training, target, self.active, origin, options, covariates)

    def conditioning(self, settings: SamplingOptions, duration: int) -> np.ndarray | None:
        """The conditioning values as (day, cell), or None if there are none."""
        field = settings.conditioning
        if field is None:
            return None
        if duration == 1:
            known = self.space.field(field, "conditioning")[None]
        elif getattr(field, "sizes", {}).get("day") == duration:
            known = self.space.field(field, "conditioning", "day").T
        else:
            raise XliftError(
                f"For episodes, conditioning needs a dimension day of length {duration}."
            )
        if known.dtype.kind not in "fiu" or np.isinf(known).any():
            raise XliftError("conditioning must hold finite numbers, and NaN where cells are free.")
        if stray := np.count_nonzero(~np.isnan(known[:, ~self.active])):
            raise XliftError(
                f"conditioning has {stray:,} values in cells that are not simulated. Set them to "
                "NaN."
            )
        return None if np.isnan(known).all() else known.astype(float)

    def margins(self, fitted: Margins, support_margins: xr.Dataset | None) -> Margins:
        """Margins on these cells: given, the data's own where they cover them, or pooled."""
        if support_margins is not None:
            given = Margins.from_dataset(support_margins)
            self.space.require_same(given.space, "support_margins")
            given = Margins.from_dataset(support_margins.transpose(..., *self.space.dims))
            if given.tail != fitted.tail:
                raise XliftError(
                    f"support_margins must be of the {fitted.tail} tail, as the data's are."
                )
            if not np.asarray(given.fitted)[self.active].all():
                raise XliftError("support_margins lack some cells of the support. Mask those out.")
            return given.named(fitted.variable, fitted.variable_attrs)
        if self.space is self.data:
            return fitted
        if self._among(np.asarray(fitted.fitted))[self.active].all():
            return fitted.take(np.maximum(self.shared, 0), self.space)
        if fitted.attrs.get("pool") != "domain":
            raise XliftError(
                "support has cells where no margins were fitted, so values there have no units. "
                "Fit with pool='domain', give support_margins, or use resample for the uniform "
                "scale."
            )
        return fitted.pooled_onto(self.space)

    def functional(
        self, functional: RiskFunctional, localized: bool, attrs: dict[str, Any]
    ) -> RiskFunctional:
        """The risk on these cells: on the data's own, where the support holds enough of them.

        A `localized` risk has a site, a region or weights, and cannot move to other cells.
        """
        if self.space is self.data:
            return functional
        weights = self._among(functional.weights) * self.active
        same_cells = np.array_equal(self.shared[weights > 0], np.flatnonzero(functional.weights))
        named = functional.independent_of_grid
        if same_cells or (
            named and weights.sum() >= functional.min_coverage * functional.weights.sum()
        ):
            return dataclasses.replace(functional, weights=weights)
        if not named or localized:
            raise XliftError(
                "support leaves out cells that decide the risk. Include them, or give a region "
                "inside it."
            )
        warn(
            attrs,
            "risk-on-support",
            "The support does not cover the data, so the risk is taken over the support, with the "
            "data's extremal coefficient. Return periods hold only if the two are alike in size "
            "and dependence.",
        )
        return dataclasses.replace(functional, weights=self.active.astype(float))

    def _among(self, per_cell: np.ndarray) -> np.ndarray:
        """A value for each of the data's cells, carried to these; zero where the data have none."""
        return per_cell[self.shared] * (self.shared >= 0)

    def _covariate(
        self, field: Any, cells: tuple[np.ndarray, np.ndarray], needed: np.ndarray
    ) -> np.ndarray:
        what = f"The covariate {getattr(field, 'name', None) or ''}".strip()
        if not isinstance(field, xr.DataArray) or field.dtype.kind not in "bfiu":
            raise XliftError(f"{what} must be a numeric DataArray.")
        space = Space.of(field)
        position = places.match(cells, places.locate(self.data, space, what))
        values = np.where(position >= 0, space.field(field, what)[position], np.nan)
        if lacking := np.count_nonzero(~np.isfinite(values[needed])):
            raise XliftError(
                f"{what} has no value in {lacking:,} cells. It must cover the data and the support."
            )
        return values
