import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests import never_computes
from xlift import open_data
from xlift.data.cf import axes

NAN = np.nan
PACKED = {"scale_factor": 0.5, "add_offset": 10.0}


def written(path, stored, attrs, name="v"):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", stored.size)
        file.createVariable("time", "i4", "time")[:] = range(stored.size)
        file["time"].units = "days since 2001-01-01"
        attrs = dict(attrs)
        fill = attrs.pop("_FillValue", None)
        variable = file.createVariable(name, stored.dtype, "time", fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = stored
    return path


def readings(path, name="v"):
    """The values through `open_data`, and through the accessor, decoded by xarray or not."""
    yield open_data(path, variable=name)[name].values
    for how in {"mask_and_scale": False}, {"chunks": 2}:
        with xr.open_dataset(path, **how) as dataset:
            with never_computes():
                array = axes.unpacked(axes.pick_variable(dataset, name))
            yield array.values


CASES = {
    "packed range": (
        np.int16([-3, -2, 4, 5]), PACKED | {"valid_range": np.int16([-2, 4])}, [NAN, 9, 12, NAN],
    ),
    "unpacked range": (
        np.int16([-3, -2, 4, 5]), PACKED | {"valid_range": np.float32([9, 12])}, [NAN, 9, 12, NAN],
    ),
    "negative scale": (
        np.int16([1, 2, 3]), {"scale_factor": -2.0, "valid_max": np.int16(2)}, [-2, -4, NAN],
    ),
    "minimum": (np.float32([0.1, -5, 2]), {"valid_min": 0.1}, [0.1, NAN, 2]),
    "default float": (np.float32([1, 9.969209968386869e36]), {}, [1, NAN]),
    "default packed": (np.int16([2, -32767]), PACKED, [11, NAN]),
    "no default for bytes": (np.uint8([2, 255]), {}, [2, 255]),
    "no default beside a fill": (np.int16([0, -32767]), {"_FillValue": 0}, [NAN, -32767]),
    "several": (np.int16([1, 2, 3]), {"missing_value": np.int16([1, 3])}, [NAN, 2, NAN]),
    "in another type": (np.float32([1, -99.9]), {"missing_value": -99.9}, [1, NAN]),
    "as text": (np.float32([1, -99.9]), {"missing_value": "-99.9"}, [1, NAN]),
    "unsigned": (
        np.int8([1, -56, -5, -6]),
        {"_Unsigned": "true", "valid_range": np.int8([0, -6]), "missing_value": np.int8(-6)},
        [1, 200, NAN, NAN],
    ),
    "flags": (
        np.uint8([0, 100, 254]),
        {"units": "%", "flag_values": np.uint8([0, 254]), "flag_meanings": "open_water land"},
        [0, 100, NAN],
    ),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("case", CASES)
def test_what_is_declared_missing_is_missing(tmp_path, case):
    stored, attrs, expected = CASES[case]
    for found in readings(written(tmp_path / "v.nc", stored, attrs)):
        np.testing.assert_allclose(found, expected, 1e-6)


def test_every_packed_value_is_read_as_the_netcdf_library_masks_it(tmp_path):
    stored = np.tile(np.arange(-(2**15), 2**15, dtype="i2"), 3)
    attrs = PACKED | {"valid_max": np.int16(30_000), "missing_value": np.int16(7)}
    with netCDF4.Dataset(path := written(tmp_path / "v.nc", stored, attrs)) as file:
        expected = file["v"][:].filled(NAN)
    np.testing.assert_array_equal(open_data(path)["v"], expected)


def test_a_quality_flag_rejects_values(tmp_path):
    states = {"flag_masks": [1, 2], "flag_meanings": "missing_but_estimated sensor_failure"}
    xr.Dataset(
        {
            "v": ("time", [1.0, 2, 3, 4], {"ancillary_variables": "quality"}),
            "quality": ("time", np.int8([0, 1, 2, 3]), states),
        },
        {"time": xr.date_range("2001", periods=4)},
    ).to_netcdf(tmp_path / "v.nc")
    for found in readings(tmp_path / "v.nc"):
        np.testing.assert_array_equal(found, [1, 2, NAN, NAN])


def test_a_range_left_from_another_unit_is_not_applied(tmp_path):
    celsius, attrs = np.linspace(5, 30, 200), {"valid_range": [150.0, 350.0]}
    found = open_data(written(tmp_path / "v.nc", celsius, attrs))["v"]
    assert "left from another unit" in found.attrs["xlift_notes"]
    np.testing.assert_array_equal(found, celsius)
    converted = xr.DataArray(celsius, attrs=attrs)
    np.testing.assert_array_equal(axes.unpacked(converted.chunk(50)), celsius)
    kelvins = converted.copy(data=np.append(celsius[1:] + 273, 400))
    assert axes.unpacked(kelvins).isnull().values.tolist() == [False] * 199 + [True]


@pytest.mark.parametrize(("error", "zero"), [(-1e-9, -32766), (1e-9, -32767), (0.4, -32766)])
def test_a_packed_zero_is_dry(tmp_path, error, zero):
    attrs = {"units": "m", "scale_factor": 1e-6, "add_offset": (error - zero) * 1e-6}
    path = written(tmp_path / "tp.nc", np.int16([zero, zero + 1]), attrs, "tp")
    for found in readings(path, "tp"):
        assert found.tolist() == [0, pytest.approx((1 + error) * 1e-6)]
