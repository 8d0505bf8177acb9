import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xlift

YEARS = np.arange(1901, 2021)
RNG = np.random.default_rng(0)
MAXIMA = RNG.gumbel(50, 10, (120, 3)).round(2)
NEW_YEAR = pd.date_range("1901", periods=120, freq="YS")
AXES = {
    "dates": ("time", NEW_YEAR),
    "days of the maxima": ("time", NEW_YEAR + pd.to_timedelta(RNG.integers(0, 365, 120), "D")),
    "no leap years": ("time", xr.date_range("1901", periods=120, freq="YS", calendar="noleap")),
    "numbers": ("time", YEARS),
    "a count": ("time", YEARS - 1900, {"units": "years since 1900-01-01"}),
    "a dimension of years": ("year", YEARS),
}


def maxima(axis):
    coords = {axis[0]: axis, "station": ["A", "B", "C"]}
    return xr.DataArray(MAXIMA, coords, (axis[0], "station"), "pr", {"units": "mm"})


def levels(data, **settings):
    return data.extremes.return_level(return_periods=[50], **settings)["return_level"].values


@pytest.fixture(scope="module")
def expected():
    found = levels(maxima(("replicate", YEARS)), dim="replicate")
    np.testing.assert_allclose(found, 50 + 10 * np.log(50), rtol=0.2)
    return found


@pytest.mark.parametrize("case", AXES)
def test_one_value_a_year_is_one_replicate_a_year(tmp_path, expected, case):
    data = maxima(AXES[case])
    np.testing.assert_allclose(levels(data), expected)
    np.testing.assert_allclose(levels(data, dim=data.dims[0]), expected)
    data.to_netcdf(tmp_path / "a.nc")
    opened = xlift.open_data(tmp_path / "a.nc").compute()
    np.testing.assert_allclose(levels(opened), expected)
    assert "[yearly-steps]" in opened.extremes.fit().attrs["xlift_notes"]


def test_a_run_reads_a_table_of_years(tmp_path):
    maxima(("year", YEARS)).to_dataframe().to_csv(tmp_path / "a.csv")
    asked = {"risk": "max", "risk_scale": "physical", "return_period": 50, "n_realizations": 1}
    run = xlift.run(tmp_path / "a.csv", tmp_path / "a.zarr", **asked)
    assert run["events"]["time"][0] == YEARS[MAXIMA.max(1).argmax()]


@pytest.mark.parametrize(
    "axis",
    [
        ("time", pd.date_range("1901", periods=120, freq="MS")),
        ("time", np.arange(120), {"units": "months since 1900-01-01"}),
    ],
)
def test_the_advice_for_other_coarse_steps_works(tmp_path, expected, axis):
    maxima(axis).to_netcdf(path := tmp_path / "a.nc")
    with pytest.raises(xlift.XliftError, match="not daily.*dim='time'"):
        xlift.open_data(path)
    opened = xlift.open_data(path, dim="time").compute()
    np.testing.assert_allclose(levels(opened, dim="time"), expected)
