"""`xlift.Model`, and `xlift.open_model`."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, Unpack

import xarray as xr

from xlift.errors import XliftError
from xlift.io.store.store import Store
from xlift.model import answers, saving, transforms
from xlift.model.describing import described
from xlift.model.fit import Fit
from xlift.model.resolving import resolved_question
from xlift.settings import Settings, groups, keywords
from xlift.settings.signatures import documented
from xlift.stages.lifting.fitting import named_as_in_equations


class Model:
    """A record's margins, risk and lifting, fitted once. Make one with `data.extremes.model()`.

    Its methods give what the accessor's do, and fit nothing. They take the settings of a question,
    such as `return_period`; those of the fit, such as `risk` or `duration`, are settled.

    Examples
    --------
    >>> import xlift
    >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model("tmax")
    >>> model.lifting["slope"].dims
    ('y', 'x')
    >>> model.save("model.zarr")
    >>> xlift.open_model("model.zarr").simulate(return_period=20, n_realizations=2).sizes["y"]
    9
    """

    def __init__(self, fit: Fit) -> None:
        if not isinstance(fit, Fit):
            raise TypeError("Make a Model with data.extremes.model(), or with xlift.open_model.")
        self._fit = fit

    def __repr__(self) -> str:
        return described(self._fit)

    @property
    def margins(self) -> xr.Dataset:
        """Each cell's distribution, as `fit` returns it. `xlift.plot.margins` draws it."""
        return self._fit.margins.to_dataset().copy(deep=True)

    @property
    def risk(self) -> xr.Dataset:
        """Each day's `risk` and `return_period`, and each cell's `weight` in the risk.

        `xlift.plot.risk` draws it.
        """
        return self._fit.risk_model.series.copy(deep=True)

    @property
    def lifting(self) -> xr.Dataset:
        """The terms of z = intercept + (R - r0) · slope + residual_sd · e, and of e's scales.

        Those of a companion end in its name, as `slope_wind` does. The paper's lifting has none.
        """
        result = xr.Dataset(attrs={"lifting": self._fit.settings.lifting})
        for number, fitted in enumerate(self._fit.lifting_terms):
            terms = named_as_in_equations(fitted)
            if number:
                companion = self._fit.all_margins.each[number].variable
                own_dims = {"exceedance", "mode"} & set(terms.dims)
                terms = terms.rename({n: f"{n}_{companion}" for n in (*terms, *own_dims)})
            result.update(terms)
        return result.copy(deep=True)

    def save(
        self,
        store: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the model as a Zarr store, without the record. `xlift.open_model` opens it.

        Parameters
        ----------
        store : str or path
            A path or an fsspec URL.
        overwrite : bool, default False
            Replace an earlier model. A run's store, or any other folder, is never replaced.
        storage_options : dict, optional
            For the file system of a URL.

        Returns
        -------
        None

        Examples
        --------
        >>> import xlift
        >>> xlift.demo_data(n_years=3, resolution=120).extremes.model().save("model.zarr")
        """
        saving.save(self._fit, Store.at(store, storage_options), overwrite)

    @documented
    def standardize(
        self, values: xr.DataArray, **settings: Unpack[keywords.ModelStandardize]
    ) -> xr.DataArray:
        """Turn values into scores U = F(x) - 1.

        Parameters
        ----------
        values : xarray.DataArray
            Fields of any dates, on the model's cells.

        Returns
        -------
        xarray.DataArray
            Scores in [-1, 0), laid out as the values are.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> model = record.extremes.model()
        >>> round(float(model.standardize(record["tmax"]).median()), 1)
        -0.5
        """
        return transforms.standardize(values, self._with_margins(values, settings))

    @documented
    def backtransform(
        self, uniform: xr.DataArray, **settings: Unpack[keywords.ModelStandardize]
    ) -> xr.DataArray:
        """Turn scores into values.

        Parameters
        ----------
        uniform : xarray.DataArray
            Scores on the model's cells.

        Returns
        -------
        xarray.DataArray
            Values, laid out as the scores are.

        Examples
        --------
        >>> import xlift
        >>> record = xlift.demo_data(n_years=3, resolution=120)
        >>> model = record.extremes.model()
        >>> model.backtransform(model.events()["uniform"]).attrs["units"]
        'degC'
        """
        return transforms.backtransform(uniform, self._with_margins(uniform, settings))

    @documented
    def events(self, **settings: Unpack[keywords.ModelEvents]) -> xr.Dataset:
        """The observed extreme days, most extreme first.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.events` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.events(n_events=4).sizes["event"]
        4
        """
        return self._answer("events", settings)

    @documented
    def lift(self, **settings: Unpack[keywords.ModelLift]) -> xr.Dataset:
        """The observed extreme days, lifted to a `return_period`.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.lift` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.lift(return_period=10, n_events=2)["return_period"].values
        array([10., 10.])
        """
        return self._answer("lift", settings)

    @documented
    def simulate(self, **settings: Unpack[keywords.ModelSimulate]) -> xr.Dataset:
        """New extreme fields at a `return_period`.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.simulate` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.simulate(return_period=20, n_realizations=3)["tmax"].shape
        (3, 9, 9)
        """
        return self._answer("simulate", settings)

    @documented
    def naive_resample(self, **settings: Unpack[keywords.ModelNaiveResample]) -> xr.Dataset:
        """The record with new values in the same ranks, from this model's margins.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.naive_resample` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.naive_resample(n_realizations=2)["tmax"].shape
        (2, 366, 9, 9)
        """
        return self._answer("naive_resample", settings, method="naive")

    @documented
    def extremal_coefficient(
        self, **settings: Unpack[keywords.ModelExtremalCoefficient]
    ) -> xr.Dataset:
        """θ, in P(V > v) = -θ·v.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.extremal_coefficient` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> float(model.extremal_coefficient()["extremal_coefficient"]) > 0
        True
        """
        return self._answer("extremal_coefficient", settings)

    @documented
    def return_period(
        self, *, field: xr.DataArray | None = None, **settings: Unpack[keywords.ModelReturnPeriod]
    ) -> xr.Dataset:
        """The return period of each day of the record, or of other fields.

        Parameters
        ----------
        field : xarray.DataArray, optional
            One map, other dates, events or scenarios, on the same cells.

        Returns
        -------
        xarray.Dataset
            As `Extremes.return_period` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.return_period()["return_period"].dims
        ('time',)
        """
        return self._answer("return_period", settings, field)

    @documented
    def return_level(
        self,
        *,
        return_periods: float | Sequence[float] = (10, 100),
        **settings: Unpack[keywords.ModelReturnLevel],
    ) -> xr.Dataset:
        """The value that each cell passes on one day in a return period, on average.

        Parameters
        ----------
        return_periods : float or sequence of floats, default (10, 100)
            In years.

        Returns
        -------
        xarray.Dataset
            As `Extremes.return_level` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.return_level(return_periods=[2, 20])["return_level"].shape
        (2, 9, 9)
        """
        return self._answer("return_level", settings, return_periods)

    @documented
    def validate(self, **settings: Unpack[keywords.ModelValidate]) -> xr.Dataset:
        """Test the model on its record.

        Parameters
        ----------

        Returns
        -------
        xarray.Dataset
            As `Extremes.validate` gives it.

        Examples
        --------
        >>> import xlift
        >>> model = xlift.demo_data(n_years=3, resolution=120).extremes.model()
        >>> model.validate(seed=1)["passed"].dims
        ('test',)
        """
        return self._answer("validate", settings, validate=True)

    @classmethod
    def _of(cls, array: xr.DataArray, settings: Settings, question: str) -> Self:
        """A model for one question, which fits what that needs; or, for "model", for them all."""
        fit = answers.fit_for(question, array, settings)
        if question == "model":
            fit.parents(settings)
            _ = fit.lifting
        return cls(fit)

    def _ask(self, question: str, settings: Settings, *own: Any) -> Any:
        """Answer a question whose settings have been checked."""
        fit = self._fit if question in answers.OF_MARGINS_ALONE else self._fit.in_climate(settings)
        return getattr(answers, question)(fit, settings, *own)

    def _answer(self, question: str, given: Mapping[str, Any], *own: Any, **implied: Any) -> Any:
        taken = groups.TAKEN["Model" + question.title().replace("_", "")]
        settings = resolved_question(self._fit.settings, given, taken, **implied)
        if question in answers.REQUIREMENTS:
            answers.REQUIREMENTS[question](self._fit, settings)
        return self._ask(question, settings, *own)

    def _with_margins(self, array: Any, given: Mapping[str, Any]) -> Settings:
        if not isinstance(array, xr.DataArray):
            raise XliftError(f"Give a DataArray, such as data[{self._fit.margins.variable!r}].")
        # Fields keep their own dates, whatever date the model's results are set on.
        fitted = self._fit.settings
        undated = dataclasses.replace(
            fitted, date=None, climate=None, given=fitted.given - set(groups.CLIMATE)
        )
        settings = resolved_question(undated, given, groups.TAKEN["ModelStandardize"])
        return dataclasses.replace(settings, margins=self._fit.margins.to_dataset())


def open_model(
    store: str | os.PathLike[str],
    storage_options: Mapping[str, Any] | None = None,
    *,
    risk: Callable[..., Any] | None = None,
) -> Model:
    """Open a saved model, or the model that a finished run fitted.

    It has no record, so it cannot validate or give bootstrap intervals. Its scenarios are lazy.

    Parameters
    ----------
    store : str or path
        What `Model.save` or `run` wrote: a path or an fsspec URL.
    storage_options : dict, optional
        For the file system of a URL.
    risk : callable, optional
        The risk function, if the model has one of your own. Stores hold no code.

    Returns
    -------
    xlift.Model

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> _ = xlift.run(record, "heat.zarr", return_period=20, n_realizations=3)
    >>> xlift.open_model("heat.zarr").lift(return_period=50).sizes["event"]
    6
    """
    return Model(saving.StoredFit(Store.at(store, storage_options), risk))
