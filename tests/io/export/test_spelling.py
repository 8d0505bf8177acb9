"""Names and units in an exported file."""

import pytest
import xarray as xr

import xlift
from xlift.io.export import udunits

MEANT = {
    "m/s": ["m/s", "ms-1", "ms**-1", "ms^-1", "M/S", "m/S", "m.s-1", "m s-1", "mps", "M S-1"],
    "0.44704 m/s": ["mph", "MPH"],
    "km/h": ["kph", "kmh", "kmph", "KM/H", "kmh-1", "km/hr"],
    "knot": ["kt", "KT", "kts", "kn", "knots"],
    "0.001 m": ["mm", "MM", " mm "],
    "mm/day": ["mm/day", "MM/DAY", "mmd-1", "mmday-1", "mm d-1"],
    "mm/h": ["mm/H", "mmh-1", "mm/hr"],
    "kg m-2 s-1": ["kgm-2s-1", "kg m**-2 s**-1", "kg/m2/s", "KG/M2/S"],
    "W m-2": ["Wm-2", "w/m2"],
    "1e6 J m-2": ["MJ/m2", "MJm-2"],
    "m3 s-1": ["m3s-1", "m3/s", "cumecs"],
    "100 Pa": ["mb", "hpa", "HPA", "hPa", "millibar"],
    "degC": ["C", "°C", "deg C", "degrees Celsius"],
    "degF": ["F"],
    "0.001 s": ["ms"],
    "1e6 m": ["Mm"],
    "0.001 W m-2": ["mW/m2"],
    "1000 N": ["kN"],
    "60 s": ["min"],
    "1": [1, "1"],
}


@pytest.mark.long
@pytest.mark.parametrize("meant", MEANT)
def test_udunits_reads_a_unit_as_it_was_meant(meant):
    unit = pytest.importorskip("cf_units").Unit
    for text in MEANT[meant]:
        written = unit(udunits.spelled({"units": text}))
        assert written.convert(2.0, meant) == pytest.approx(2), text


@pytest.mark.parametrize("text", ["m s**-1", "kg m-2", "mm/day", "years", "%", "dBZ", "mm/jour"])
def test_a_unit_that_is_sound_or_unknown_keeps_its_spelling(text):
    assert udunits.spelled({"units": text}) == text


@pytest.fixture(scope="module")
def events():
    record = xlift.demo_data(n_years=3, resolution=200)["tmax"]
    return record.assign_attrs(units="mph", standard_name="wind_speed").extremes.events()


@pytest.mark.parametrize(("format", "name"), [("netcdf", "tmax"), ("climada", "intensity")])
def test_each_format_spells_its_units(events, tmp_path, format, name):
    xlift.export(events, tmp_path / "a.nc", format=format)
    assert xr.load_dataset(tmp_path / "a.nc")[name].attrs["units"] == "mile/h"


def test_a_slash_in_a_name_is_refused(events, tmp_path):
    with pytest.raises(xlift.XliftError, match="'loss/yr' holds a slash"):
        xlift.export(events.assign({"loss/yr": events["risk"]}), tmp_path / "a.nc")


def test_no_variable_or_attribute_takes_the_place_of_another(events, tmp_path):
    names = ["温度", "海拔", "a b", "a-b", "a_b", "a\0b", "n" * 300, "crs", "lat"]
    field = events["tmax"].drop_vars([n for n in events["tmax"].coords if n not in events.dims])
    field.attrs = {"units": "1", "crs": "EPSG:32631", "高": "high", "低": "low\0er"}
    others = {name: ("event", events["event"].values + number) for number, name in enumerate(names)}
    given = xr.Dataset(
        {"tmax": field, "uniform": field, "return_period": events["return_period"].variable}
        | others,
        attrs=events.attrs,
    )
    assert "温度 is v__, 海拔 is v___2" in xlift.export(given, tmp_path / "a.nc")
    written = xr.load_dataset(tmp_path / "a.nc")
    by_name = {array.attrs.get("original_name", name): array for name, array in written.items()}
    for name, (_, values) in others.items():
        assert by_name[name.replace("\0", r"\x00")].values.tolist() == values.tolist()
    attrs = written["tmax"].attrs
    assert (attrs["v_"], attrs["v__2"]) == ("high", r"low\x00er")
    assert written[attrs["grid_mapping"]].attrs["grid_mapping_name"] == "transverse_mercator"
    assert written["lat_2"].attrs["standard_name"] == "latitude"
