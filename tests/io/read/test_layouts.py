"""The layouts that users have: each gives the numbers of the plain grid, under its own labels."""

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import files_of, grid, smooth_noise
from xlift import XliftError

HEAT = grid(smooth_noise((730, 4, 5), np.random.default_rng(0)).round(3) * 3 + 20)
HEAT[:, 0, 0] = np.nan
FIT = {"estimator": "moment"}
LIFT = {"return_period": 100, "n_events": 2, **FIT}
LONGITUDE = 5 + HEAT.x / 8e4 + HEAT.y / 3e5
LATITUDE = 44 + HEAT.y / 1e5 - HEAT.x / 9e5


def degrees(longitudes):
    return HEAT.rename(y="latitude", x="longitude").assign_coords(
        latitude=[47.0, 46, 45, 44], longitude=longitudes
    )


def in_calendar(calendar):
    return HEAT.assign_coords(time=xr.date_range("2001-01-01", periods=730, calendar=calendar))


def points():
    """As SURFEX writes them, with the positions as variables."""
    located = HEAT.assign_coords(LON=5 + HEAT.x / 8e4, LAT=44 + HEAT.y / 8e4)
    listed = located.stack(Number_of_points=["y", "x"], create_index=False).drop_vars(["x", "y"])
    return listed.reset_coords()


def six_hourly():
    steps = HEAT.isel(time=np.arange(730).repeat(4)) - np.tile([3, 2, 0, 1], 730)[:, None, None]
    return steps.assign_coords(time=xr.date_range("2001-01-01", periods=steps.shape[0], freq="6h"))


def packed():
    counts = ((HEAT - 20) / 0.003).round().fillna(-32767).astype("i2")
    return counts.assign_attrs(scale_factor=0.003, add_offset=20.0, _FillValue=np.int16(-32767))


LAYOUTS = {
    "time last": HEAT.transpose("y", "x", "time"),
    "day": HEAT.rename(time="day"),
    "valid_time": HEAT.rename(time="valid_time"),
    "dates beside a bare dimension": HEAT.drop_vars("time")
    .to_dataset()
    .assign(date=("time", HEAT.time.dt.strftime("%Y%m%d").values.astype(int))),
    "undecoded time": HEAT.assign_coords(
        time=("time", range(730), {"units": "days since 2001-1-1"})
    ),
    "noon": HEAT.assign_coords(time=HEAT.time + np.timedelta64(12, "h")),
    "latest first": HEAT[::-1],
    "numbered days": HEAT.assign_coords(time=range(730)),
    "six-hourly": six_hourly(),
    **{name: in_calendar(name) for name in ("noleap", "360_day", "all_leap", "julian")},
    "packed": packed(),
    "across Greenwich": degrees([358.0, 359, 0, 1, 2]),
    "across the date line": degrees([178.0, 179, -180, -179, -178]),
    "rotated": HEAT.assign_coords(lon=LONGITUDE, lat=LATITUDE).rename(y="rlat", x="rlon"),
    "curvilinear": HEAT.assign_coords(lon=LONGITUDE, lat=LATITUDE)
    .drop_vars(["x", "y"])
    .rename(y="j", x="i"),
    "points": points(),
    "singletons": HEAT.expand_dims(height=[2.0], member=["r1"]),
    "bounds and strays": HEAT.to_dataset().assign(
        time_bnds=(("time", "nv"), np.zeros((730, 2))), altitude=HEAT[0].drop_vars("time"), crs=0
    ),
}


@pytest.fixture(scope="module")
def plain():
    return HEAT.extremes.events(n_events=2, **FIT)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_plain_events_from_memory_and_from_a_file(name, plain, tmp_path):
    data = LAYOUTS[name]
    rate = {"days_per_year": 365} if name == "numbered days" else {}
    found = data.extremes.events(n_events=2, **FIT, **rate)
    for variable in "heat", "uniform":
        np.testing.assert_allclose(
            found[variable].values.ravel(), plain[variable].values.ravel(), 1e-6
        )
    given = data if isinstance(data, xr.DataArray) else data["heat"]
    assert found["heat"].dims[1:] == tuple(d for d, size in given.sizes.items() if size < 730)
    assert found["heat"].attrs["units"] == "degC"

    data.to_netcdf(tmp_path / "heat.nc")
    opened = xlift.open_data(tmp_path / "heat.nc", variable="heat")["heat"]
    [time] = (dim for dim, size in opened.sizes.items() if size == 730)
    np.testing.assert_allclose(opened.transpose(time, ...).values.ravel(), HEAT.values.ravel())


@pytest.mark.parametrize("name", ["across the date line", "curvilinear", "points", "singletons"])
def test_scenarios_come_back_in_the_layout_of_the_input(name):
    data = LAYOUTS[name]
    found = data.extremes.simulate(n_realizations=1, seed=1, **LIFT)["heat"]
    one_day = (data if isinstance(data, xr.DataArray) else data["heat"]).isel(time=0, drop=True)
    xr.testing.assert_equal(found.isel(realization=0).isnull().variable, one_day.isnull().variable)


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": (700, 29, 1), "x": 2}])
def test_input_chunked_along_time_gives_the_eager_result(chunks):
    data = HEAT[:730] if chunks["time"] != 1 else HEAT[:240]
    xr.testing.assert_allclose(
        data.chunk(chunks).extremes.fit(**FIT).compute(), data.extremes.fit(**FIT)
    )


def test_a_missing_value_is_an_absent_day_and_never_zero():
    holed = HEAT.where(HEAT.time.dt.day > 5)
    found, dropped = (
        d.extremes.fit(**FIT)["threshold"] for d in (holed, holed.dropna("time", how="all"))
    )
    xr.testing.assert_allclose(found, dropped)


def test_lifted_values_are_not_squeezed_into_the_packing_of_the_input(tmp_path):
    low, high = float(HEAT.min()), float(HEAT.max())
    packing = {"scale_factor": (high - low) / 65000, "add_offset": (high + low) / 2}
    stored = {"dtype": "i2", "_FillValue": -32767, "chunksizes": (100, 4, 5), **packing}
    HEAT.to_netcdf(tmp_path / "heat.nc", encoding={"heat": stored})
    with xr.open_dataset(tmp_path / "heat.nc", chunks={}) as data:
        lifted = data.isel(x=slice(1, None)).extremes.lift(
            return_period=1e5, shape_bounds=(0, 1), **FIT
        )
        lifted.to_zarr(tmp_path / "lifted.zarr", consolidated=False)
    again = xr.open_zarr(tmp_path / "lifted.zarr", consolidated=False)["heat"]
    assert again.max() > high + 1
    np.testing.assert_array_equal(again, lifted["heat"])


def test_a_table_runs_and_a_bad_one_leaves_its_store_alone(tmp_path):
    rows = HEAT.to_dataframe().dropna()
    rows.to_csv(tmp_path / "heat.csv", sep=";", decimal=",")
    settings = {"months": "12-2", "n_realizations": 1, "seed": 1, **LIFT}
    xlift.run(tmp_path / "heat.csv", tmp_path / "out.zarr", **settings)
    winter = HEAT[HEAT.time.dt.month.isin([12, 1, 2])]
    stored = xlift.open_store(tmp_path / "out.zarr")["lifted"]["heat"]
    np.testing.assert_allclose(stored, winter.extremes.lift(**LIFT)["heat"])

    before = files_of(tmp_path / "out.zarr")
    rows.iloc[3] = 1e20
    rows.to_csv(tmp_path / "bad.csv")
    with pytest.raises(XliftError, match=r"bad.csv.*1e\+20"):
        xlift.run(tmp_path / "bad.csv", tmp_path / "out.zarr", overwrite=True, **settings)
    assert files_of(tmp_path / "out.zarr") == before


RUNNING = {"giss_noleap": "tas", "cordex_rotated_pole": "tas", "ahccd_stations": "tasmax"}
TOO_SHORT = {"era5_land_hourly_packed": "t2m", "oisst_one_day": "sst"}


def test_every_real_layout_is_listed_here(real_data):
    assert {path.stem for path in (real_data / "layouts").iterdir()} == {*RUNNING, *TOO_SHORT}


@pytest.mark.filterwarnings("error::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize(("name", "variable"), RUNNING.items())
@pytest.mark.long
def test_a_real_file_runs(real_data, tmp_path, name, variable):
    path, store = real_data / "layouts" / f"{name}.nc", tmp_path / "out.zarr"
    xlift.run(path, store, variable=variable, months="6-8", n_realizations=2, seed=1, **LIFT)
    run, given = xlift.open_store(store), xr.load_dataset(path)[variable]
    assert run["scenarios"].sizes["realization"] == 2
    events = run["events"][variable].compute()
    observed = given.sel(time=events.time).transpose(*events.dims)
    np.testing.assert_array_equal(events, observed)
    for coordinate in set(given.coords) - {"time"}:
        np.testing.assert_array_equal(run["lifted"][coordinate], given[coordinate])
    assert run["lifted"][variable].mean() > events.mean()


@pytest.mark.parametrize(("name", "variable"), TOO_SHORT.items())
def test_a_real_file_of_one_day_opens_and_is_too_short(real_data, tmp_path, name, variable):
    path = real_data / "layouts" / f"{name}.nc"
    found = xlift.open_data(path, variable=variable)[variable]
    np.testing.assert_allclose(found[0], xr.load_dataset(path)[variable].max("time"))
    with pytest.raises(XliftError, match=f"{name}.nc.*need at least 15 days.* has 1"):
        xlift.run(path, tmp_path / "out.zarr", variable=variable, return_period=10)
    assert not (tmp_path / "out.zarr").exists()
