"""`.extremes`, on every Dataset and DataArray.

The stages are imported at the first call, so that registering the accessor costs nothing.
"""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xlift.errors import XliftError
from xlift.settings import Settings, check, checks, groups, keywords, make
from xlift.settings.signatures import documented

if TYPE_CHECKING:
    from xlift.model import Model


@xr.register_dataset_accessor("extremes")
@xr.register_dataarray_accessor("extremes")
class Extremes:
    """Fit, lift and simulate extremes. Results are lazy when the data are.

    `data.extremes` is `Extremes(data)`. Editors complete the keywords of the second form, since
    xarray hides the type of the first.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    @documented
    def model(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Model]
    ) -> "Model":
        """Fit the margins, the risk and the lifting once, for any number of questions.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xlift.Model
            It has this accessor's methods, shows what was fitted, and can be saved.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> model = record.extremes.model("tmax")
        >>> model.simulate(return_period=20, n_realizations=3, seed=1)["tmax"].shape
        (3, 9, 9)
        """
        asked = make(settings, groups.TAKEN["Model"])
        from xlift.model import Model

        return Model._of(*self._selected("model", variable, asked), "model")

    @documented
    def fit(self, variable: Hashable | None = None, **settings: Unpack[keywords.Fit]) -> xr.Dataset:
        """Fit each cell's distribution: a kernel bulk and a Pareto tail (Algorithm 1).

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            `threshold`, `scale`, `shape`, `bandwidth` and `status` per cell. It can be saved,
            reopened, and passed to the other methods as `margins`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.fit("tmax")["shape"].dims
        ('y', 'x')
        """
        return self._answer("fit", variable, settings)

    @documented
    def standardize(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Standardize]
    ) -> xr.DataArray:
        """Turn values of any dates into scores U = F(x) - 1.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.DataArray
            Scores in [-1, 0), laid out as the values are. 0 is the extreme end.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> round(float(record.extremes.standardize("tmax").median()), 1)
        -0.5
        """
        return self._answer("standardize", variable, settings)

    @documented
    def backtransform(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Backtransform]
    ) -> xr.DataArray:
        """Turn scores back into the units of the data that `margins` were fitted on.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.DataArray
            Values, laid out as the scores are.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> margins = record.extremes.fit("tmax")
        >>> scores = record.extremes.standardize("tmax", margins=margins)
        >>> scores.extremes.backtransform(margins=margins).attrs["units"]
        'degC'
        """
        return self._answer("backtransform", variable, settings)

    @documented
    def events(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Events]
    ) -> xr.Dataset:
        """Find the observed extreme days, most extreme first and kept apart by the calendar.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            Along `event`: the field, its scores `uniform`, its `risk` and its `return_period`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.events("tmax", n_events=4)["tmax"].shape
        (4, 9, 9)
        """
        return self._answer("events", variable, settings)

    @documented
    def lift(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Lift]
    ) -> xr.Dataset:
        """Lift the observed extreme days to a `return_period`, which must be given.

        For a range, each event draws its own period.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            What `events` returns, with the lifted fields, and their `observed_return_period`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.lift("tmax", return_period=10, n_events=2)["return_period"].values
        array([10., 10.])
        """
        return self._answer("lift", variable, settings)

    @documented
    def simulate(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Simulate]
    ) -> xr.Dataset:
        """Make new extreme fields at a `return_period`, which must be given (Algorithm 5).

        Realization i depends on the seed and i alone.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            Along `realization`: the field, its scores `uniform`, and its `return_period`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> scenarios = record.extremes.simulate("tmax", return_period=20, n_realizations=3, seed=1)
        >>> scenarios["tmax"].dims
        ('realization', 'y', 'x')
        """
        return self._answer("simulate", variable, settings)

    @documented
    def simulate_years(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.SimulateYears]
    ) -> xr.Dataset:
        """Make a long synthetic record, in which any cell, area, duration or loss can be counted.

        Year i depends on the seed and i alone.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            Lazy, in single precision, along `realization`, which is the year, and `time`, which
            holds the days of one season. Replicates have no `time`. `source_date` says which
            observed day each field grew from. Years with the same `margins_draw` share one
            plausible set of margins: pool them for an estimate, and part them for an interval.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=5, resolution=120)
        >>> years = record.extremes.simulate_years("tmax", n_years=200, seed=1)
        >>> years["tmax"].shape
        (200, 122, 9, 9)
        """
        return self._answer("simulate_years", variable, settings)

    @documented
    def resample(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Resample]
    ) -> xr.Dataset:
        """Make new patterns from scores by Direct Sampling alone, with no return period.

        Here `conditioning` holds scores too.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            `uniform`, along `realization`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> events = record.extremes.events("tmax")
        >>> events.extremes.resample(n_realizations=2)["uniform"].shape
        (2, 9, 9)
        """
        return self._answer("resample", variable, settings)

    @documented
    def naive_resample(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.NaiveResample]
    ) -> xr.Dataset:
        """Give one field, or a whole record, new values in the same ranks (Algorithm 2).

        The values are drawn independently, so where extremes cluster, the maxima come out too
        high and too rugged, and no return period applies. `pool` is 'domain' unless given.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            The values and their scores `uniform`, along `realization` and the data's own
            dimensions.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.naive_resample("tmax", n_realizations=2)["tmax"].shape
        (2, 366, 9, 9)
        """
        return self._answer("naive_resample", variable, settings, method="naive")

    @documented
    def extremal_coefficient(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.ExtremalCoefficient]
    ) -> xr.Dataset:
        """Estimate θ, by which the paper turns a risk into a rate: P(V > v) = -θ·v.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            `extremal_coefficient`, and with `n_bootstrap` its `_lower` and `_upper` bounds.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> theta = record.extremes.extremal_coefficient("tmax", risk="max")
        >>> float(theta["extremal_coefficient"]) > 1
        True
        """
        return self._answer("extremal_coefficient", variable, settings)

    @documented
    def return_period(
        self,
        variable: Hashable | None = None,
        *,
        field: xr.DataArray | None = None,
        **settings: Unpack[keywords.ReturnPeriod],
    ) -> xr.Dataset:
        """Find the return period of each day of this record, or of other fields, judged by it.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.
        field : xarray.DataArray, optional
            One map, other dates, events or scenarios, on the same cells.

        Returns
        -------
        xarray.Dataset
            `risk` and `return_period`, and with `n_bootstrap` the `_lower` and `_upper` bounds of
            the period.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> hot = record["tmax"].max("time")
        >>> float(record.extremes.return_period("tmax", field=hot)["return_period"]) > 1
        True
        """
        return self._answer("return_period", variable, settings, field)

    @documented
    def probability_ratio(
        self,
        variable: Hashable | None = None,
        *,
        field: xr.DataArray,
        climates: Sequence[float],
        **settings: Unpack[keywords.ProbabilityRatio],
    ) -> xr.Dataset:
        """Find how much likelier a field is in one climate than in another, and how much stronger.

        The climates are those of a `trend`, which must be given.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.
        field : xarray.DataArray
            The event: one map, an episode or several, on the same cells.
        climates : pair of floats
            The trend's covariate in the two climates: years, for trend='time'.

        Returns
        -------
        xarray.Dataset
            `probability_ratio`, of the second climate over the first; `return_period` along
            `climate`; and `intensity_change`, by which the field is higher than one as rare was in
            the first climate. With `n_bootstrap`, each has its `_lower` and `_upper` bounds, from
            the same resamplings. A field that is impossible in a climate has the period inf there.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=6, resolution=120)
        >>> day = record["tmax"].sel(time="2015-07-30")
        >>> asked = {"trend": "time", "climates": (2010, 2015)}
        >>> record.extremes.probability_ratio(field=day, **asked)["return_period"].dims
        ('climate',)
        """
        return self._answer("probability_ratio", variable, settings, field, climates)

    @documented
    def return_level(
        self,
        variable: Hashable | None = None,
        *,
        return_periods: float | Sequence[float] = (10, 100),
        **settings: Unpack[keywords.ReturnLevel],
    ) -> xr.Dataset:
        """Map the value that each cell passes on one day in a return period, on average.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.
        return_periods : float or sequence of floats, default (10, 100)
            In years.

        Returns
        -------
        xarray.Dataset
            Along `return_period`: `return_level`, which allows for the uncertainty of the fit, and
            so is passed as often as it says; `return_level_central`, which is as likely too high
            as too low; and with `n_bootstrap`, the `_lower` and `_upper` bounds.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.return_level("tmax", return_periods=[2, 20])["return_level"].shape
        (2, 9, 9)
        """
        return self._answer("return_level", variable, settings, return_periods)

    def area_mean(
        self,
        variable: Hashable | None = None,
        *,
        region: Any,
        names: str | None = None,
        min_coverage: float = 0.8,
    ) -> xr.Dataset:
        """Average a record, scenarios or synthetic years over each of some regions.

        A cell weighs as much as its area inside the region, and stations weigh equally. Cells
        without a value are left out of that day's mean.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.
        region : path, polygons, mask or box
            A polygon file, a GeoDataFrame or GeoJSON gives a region for each feature, and so does
            a dict from names to geometries. A numbered mask gives one for each number: NaN is
            outside, and so is 0 in a mask without NaN. Masks may also be stacked along a dimension.
            One geometry, one boolean mask or a box (west, south, east, north) gives region 0.
        names : str, optional
            The attribute that names the features. Those that share a value are merged. By default
            it is one that tells them all apart.
        min_coverage : float, default 0.8
            A day of a record is NaN if less than this share of the region has data, relative to
            the region's fullest day.

        Returns
        -------
        xarray.Dataset
            The variable and any companions, with `region` in place of the cells. Years and
            scenarios keep their labels, so `exceedance_curve` works on the result. Records and
            scenarios get each mean's `coverage`.

        Examples
        --------
        >>> import shapely, xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120, variable="pr")
        >>> upper, lower = shapely.box(4e5, 5e5, 7e5, 7e5), shapely.box(4e5, 3e5, 7e5, 5e5)
        >>> basins = {"Upper": upper, "Lower": lower}
        >>> record.extremes.area_mean("pr", region=basins)["region"].values.tolist()
        ['Upper', 'Lower']
        """
        from xlift.stages.years.area_means import area_mean

        data = self._data
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name="values" if data.name is None else data.name)
        return area_mean(data, variable, region=region, names=names, min_coverage=min_coverage)

    def catalogue(
        self,
        variable: Hashable | None = None,
        *,
        duration: int = 1,
        threshold: float | xr.DataArray | Sequence[float | xr.DataArray] | None = None,
    ) -> xr.Dataset:
        """List the events of these synthetic years, as an event set.

        An event is a window of `duration` days in which some cell passes its threshold. Windows do
        not overlap, and are placed so that strong storms stay whole. The years are computed once
        to find them, a chunk at a time. The events' fields are lazy if the years are.

        Parameters
        ----------
        variable : str, optional
            By default, the one that was simulated, whose companions come along. Another variable
            needs a `threshold`, and its high values are the extremes.
        duration : int, default 1
            The days in an event. Above 1, the fields gain a `day` dimension.
        threshold : float or xarray.DataArray, optional
            The daily value at which damage begins, in the variable's units; a pair (low, high) if
            both tails are extreme. A cell with NaN starts no event. By default it is the level that
            each cell's fitted margin passes on 2% of the days.

        Returns
        -------
        xarray.Dataset
            Along `event`: the fields, `year`, `date`, `frequency` and `source_date`. An event's
            label is 1000 · year + its first day, counted from 1. `realization` still lists every
            year, with or without events. `xlift_notes` says what the threshold leaves out.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=5, resolution=120)
        >>> years = record.extremes.simulate_years("tmax", n_years=50, seed=1)
        >>> years.extremes.catalogue("tmax", duration=3)["tmax"].dims
        ('event', 'day', 'y', 'x')
        """
        from xlift.stages.years.catalogue import catalogue

        return catalogue(self._data, variable, duration=duration, threshold=threshold)

    def exceedance_curve(
        self,
        values: xr.DataArray | ArrayLike | str,
        *,
        return_periods: float | Sequence[float] | None = None,
        annual: str | None = None,
        durations: int | Sequence[int] | None = None,
        absent_as_zero: bool = False,
        confidence: float = 0.9,
    ) -> xr.Dataset:
        """Set a loss, or any number of these years, events or scenarios, against its return period.

        For synthetic years and their catalogue, the level of period T is the value that one year
        in T reaches, and it has an interval. Scenarios must come from a range of periods. A level's
        rate is then the sum of the frequencies of those that reach it; events beyond a range that
        ends are taken to reach it too. The result is never lazy, since its warnings depend on the
        values.

        Parameters
        ----------
        values : xarray.DataArray, table, array or str
            Along `realization`, or a catalogue's `event`, and matched by those labels; a table
            with such a column; a plain array in their order; or the name of a variable. High
            values are the extremes. Further dimensions, such as portfolios, get a curve each.
        return_periods : float or sequence of floats, optional
            In years. By default, round periods from 2 to a tenth of the synthetic years. For
            scenarios they run from the set's shortest to its longest, as far as the scenarios
            reach, and an open range ends at 1,000, or at 100 times its shortest.
        annual : str, optional
            How the values of a year's days or events become one: 'max', the default, for the
            occurrence curve, or 'sum' for the aggregate curve. A year without events has 0.
        durations : int or sequence of ints, optional
            For daily values of synthetic years: the curve of each year's highest total over so
            many days, along `duration`. Temperatures and winds are averaged instead, and years of
            a lower tail give their lowest.
        absent_as_zero : bool, default False
            Whether years, events or scenarios that a labelled table lacks have the value 0.
        confidence : float, default 0.9
            The probability with which an interval is meant to cover the truth. Scenarios get none.

        Returns
        -------
        xarray.Dataset
            Along `return_period`: `return_level`, which is NaN where the sample does not reach;
            `tail_mean`, the mean value beyond it; the `effective_scenarios` beyond it; and
            `too_thin` where those are under 10. Along `realization`: each `value`, and its
            `value_return_period`. `annual_mean` is the mean of a year's sum of events or
            scenarios, and otherwise that of the years' values.

            From years, the three estimates have `_lower` and `_upper` bounds, which allow for the
            margins, the record's sampling error and the number of years. With `durations`,
            `value_date` is the first day of each year's window.

            From scenarios, `incomplete` marks the levels that events outside the set's range would
            change, and the mean has `annual_mean_too_thin` and `annual_mean_incomplete`.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> events = record.extremes.simulate("tmax", return_period="1-inf", n_realizations=20)
        >>> hot_cells = (events["tmax"] > 35).sum(["y", "x"])
        >>> curve = events.extremes.exceedance_curve(hot_cells, return_periods=[2, 10])
        >>> curve["too_thin"].values
        array([False,  True])
        """
        from xlift.data.catalogues import is_synthetic

        absent_as_zero = check("absent_as_zero", checks.flag, absent_as_zero)
        confidence = check("confidence", checks.number("(0, 1)"), confidence)
        if isinstance(self._data, xr.Dataset) and is_synthetic(self._data):
            from xlift.stages.years.curves import annual_curve

            return annual_curve(
                self._data,
                values,
                return_periods,
                annual=annual,
                durations=durations,
                absent_as_zero=absent_as_zero,
                confidence=confidence,
            )
        if annual is not None or durations is not None:
            raise XliftError(
                "annual and durations need synthetic years: call this on the whole Dataset that "
                "simulate_years, its area_mean or its catalogue returned."
            )
        from xlift.stages.periods.exceedance import exceedance_curve

        return exceedance_curve(self._data, values, return_periods, absent_as_zero)

    @documented
    def validate(
        self, variable: Hashable | None = None, **settings: Unpack[keywords.Validate]
    ) -> xr.Dataset:
        """Test the model on this record, and warn of what it gets wrong.

        Parameters
        ----------
        variable : str, optional
            The variable of a Dataset. It may be left out when only one fits.

        Returns
        -------
        xarray.Dataset
            `passed` has the verdict of each `test`. A test that the record cannot support is left
            out, and `xlift_notes` says why. `xlift.plot` draws the other variables:

            - `unseen_*`, `calibration_*`: counts past the field's and the cells' levels in unseen
              years, what they should be, and the ratio; `impossible_share` of the cells.
            - `risk_level`, `risk_observed`, `risk_observed_period`: the risk's levels, and the
              strongest events at the periods of their ranks.
            - `holdout_*`: six statistics of the scenarios and of the events held out, strongest
              first, and the share of those inside the scenarios' central 90%.
            - `extremal_coefficient*`, `tail_dependence`, `n_pairs`: θ, and χ by distance, against
              the level.
            - `*variogram_*`, `copied_share`: the texture of scenarios and lifted events.
            - `years_*`, with `n_years`: annual maxima, observed and synthetic, for each `question`.
            - `quantile_*`, `return_level*`: up to 12 cells along `sample`, of which the first is
              at the centre of those that decide the risk.

            The attributes that end in `_cells` say how many cells each test sampled.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> record.extremes.validate("tmax", seed=1)["calibration_ratio"].dims
        ('calibration_period',)
        """
        return self._answer("validate", variable, settings, validate=True)

    def _answer(
        self,
        name: str,
        variable: Hashable | None,
        given: Mapping[str, Any],
        *own: Any,
        **implied: Any,
    ) -> Any:
        asked = make(given, groups.TAKEN[name.title().replace("_", "")], **implied)
        from xlift.model import Model, transforms

        array, settings = self._selected(name, variable, asked)
        if name in transforms.UNFITTED:
            return getattr(transforms, name)(array, settings)
        return Model._of(array, settings, name)._ask(name, settings, *own)

    def _selected(
        self, name: str, variable: Hashable | None, asked: Settings
    ) -> tuple[xr.DataArray, Settings]:
        """The variable that a method is to work on, and its settings with their fields found."""
        from xlift.data.cf.axes import pick_variable
        from xlift.data.cf.names import normal
        from xlift.model.resolving import resolved

        data = self._data
        if isinstance(data, xr.Dataset):
            scores = name in ("backtransform", "resample") and "uniform" in data
            variable = "uniform" if variable is None and scores else variable
            array = pick_variable(data, variable, asked.dim)
        elif variable is None or normal(variable) == normal(data.name):
            array, data = data, data.coords.to_dataset()
        else:
            raise XliftError(
                f"This DataArray is {data.name!r}, not {variable!r}. Leave the name out."
            )
        others = tuple(pick_variable(data, other, asked.dim) for other in asked.companions or ())
        asked = dataclasses.replace(asked, accompanying=others)
        return array, resolved(asked, lambda: data)
