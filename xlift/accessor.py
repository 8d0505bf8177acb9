"""`.extremes`, on every Dataset and DataArray.

The stages are imported at the first call, so that registering the accessor costs nothing.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xlift.errors import XliftError
from xlift.settings import Settings, make, seeded, takes
from xlift.settings.groups import EVENTS, LIFTING, MARGINS, NAIVE, RISK, VALIDATION

if TYPE_CHECKING:
    from types import ModuleType


@xr.register_dataset_accessor("extremes")
@xr.register_dataarray_accessor("extremes")
class Extremes:
    """Fit, lift and simulate extremes.

    On a Dataset, the first argument of each method names the variable, and may be left out when
    only one fits. Results are lazy when the data are.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    @takes(MARGINS)
    def fit(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Fit each cell's distribution: a kernel bulk and a Pareto tail (Algorithm 1).

        The result holds `threshold`, `scale`, `shape`, `bandwidth` and `status` per cell. It can
        be saved, reopened, and passed to the other methods as `margins`.

        Examples
        --------
        >>> import xlift
        >>> margins = xlift.demo_data(n_years=3, resolution=80).extremes.fit("tmax")
        >>> margins["shape"].dims
        ('y', 'x')
        """
        return _stages().fit(*self._prepare(self.fit, variable, settings))

    @takes(f"{MARGINS} fitted climate")
    def standardize(self, variable: Hashable | None = None, **settings: Any) -> xr.DataArray:
        """Turn values of any dates into scores U = F(x) - 1, in [-1, 0); 0 is the extreme end."""
        return _stages().standardize(*self._prepare(self.standardize, variable, settings))

    @takes("fitted climate days_per_year")
    def backtransform(self, variable: Hashable | None = None, **settings: Any) -> xr.DataArray:
        """Turn scores back into the units of the data that `margins` were fitted on."""
        return _stages().backtransform(
            *self._prepare(self.backtransform, variable, settings, "uniform")
        )

    @takes(EVENTS)
    def events(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Find the observed extreme days, most extreme first and kept apart by the calendar.

        Along `event`, the result holds the field, its scores `uniform`, `risk` and `return_period`.
        """
        return _stages().events(*self._prepare(self.events, variable, settings))

    @takes(LIFTING)
    def lift(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Lift the observed extreme days to a return period (Algorithms 3 and 4).

        The result is laid out as that of `events`. For a range, each event draws its own period.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=80)
        >>> record.extremes.lift("tmax", return_period=10, n_events=2)["return_period"].values
        array([10., 10.])
        """
        return _stages().lift(*self._prepare(self.lift, variable, settings))

    @takes(f"{LIFTING} sampling conditioning scenarios")
    def simulate(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Make new extreme fields at a return period (Algorithm 5).

        The result holds the field, its scores (`uniform`) and `return_period`, along
        `realization`. Realization i depends on the seed and i alone.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=80)
        >>> scenarios = record.extremes.simulate("tmax", return_period=20, n_realizations=3, seed=1)
        >>> scenarios["tmax"].dims
        ('realization', 'y', 'x')
        """
        return _stages().simulate(*self._prepare(self.simulate, variable, settings))

    @takes("dim random sampling conditioning")
    def resample(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Make new patterns from scores by Direct Sampling alone, with no return period.

        Here `conditioning` holds scores too. The result holds `uniform`, along `realization`.
        """
        return _stages().resample(*self._prepare(self.resample, variable, settings, "uniform"))

    @takes(NAIVE)
    def naive_resample(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Give one field, or a whole record, new values in the same ranks (Algorithm 2).

        The values are drawn independently, so where extremes cluster, the maxima come out too
        high and too rugged, and no return period applies. `pool` is 'domain' unless given.
        """
        return _stages().naive_resample(*self._prepare(self.naive_resample, variable, settings))

    @takes(f"{RISK} intervals random")
    def extremal_coefficient(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Estimate θ, which turns a risk into a rate: P(V > v) = -θ·v."""
        return _stages().extremal_coefficient(
            *self._prepare(self.extremal_coefficient, variable, settings)
        )

    @takes(f"{RISK} climate intervals random")
    def return_period(
        self,
        variable: Hashable | None = None,
        *,
        field: xr.DataArray | None = None,
        **settings: Any,
    ) -> xr.Dataset:
        """Find the `return_period` of each day of this record, or of other fields, judged by it.

        `field` may be one map, other dates, events or scenarios, on the same cells.
        """
        if field is not None and not isinstance(field, xr.DataArray):
            raise XliftError(
                "field must be a DataArray, such as data['tmax'].sel(time='2019-06-28')."
            )
        return _stages().return_period(
            *self._prepare(self.return_period, variable, settings), field
        )

    @takes(f"{MARGINS} fitted climate intervals random")
    def return_level(
        self,
        variable: Hashable | None = None,
        *,
        return_periods: float | Sequence[float] = (10, 100),
        **settings: Any,
    ) -> xr.Dataset:
        """Map the `return_level`: the value that a cell passes on one day in each period."""
        return _stages().return_level(
            *self._prepare(self.return_level, variable, settings), return_periods
        )

    @takes(VALIDATION)
    def validate(self, variable: Hashable | None = None, **settings: Any) -> xr.Dataset:
        """Test the model on this record, and warn of what it gets wrong.

        The result holds the paper's hold-out, the calibration test, θ and tail dependence against
        level, variograms, the copied share, and quantile plots. `xlift.plot` draws them.
        """
        return _stages().validate(*self._prepare(self.validate, variable, settings))

    def _prepare(
        self,
        method: Any,
        variable: Hashable | None,
        given: dict[str, Any],
        usual: str | None = None,
    ) -> tuple[xr.DataArray, Settings]:
        settings = seeded(make(given, method.settings))
        from xlift.io.fields import resolve
        from xlift.stages.axes import pick_variable
        from xlift.stages.model import in_line_with_margins

        data = self._data
        if isinstance(data, xr.Dataset):
            variable = usual if variable is None and usual in data else variable
            array = pick_variable(data, variable, settings.dim)
        elif variable in (None, data.name):
            array, data = data, data.coords.to_dataset()
        else:
            raise XliftError(
                f"This DataArray is {data.name!r}, not {variable!r}. Leave the name out."
            )
        return array, in_line_with_margins(resolve(settings, lambda: data))


def _stages() -> ModuleType:
    from xlift.stages import methods

    return methods
