"""Every layout lands where it belongs."""

import numpy as np
import pytest
import xarray as xr

from tests.report.helpers import as_events, bars_of, drawn, maps_of, shown
from xlift.report import plot

VALUES = np.arange(12.0).reshape(3, 4)


def only_map(field):
    [panel] = maps_of(plot.fields(as_events(field)))
    return panel


def labels(axis):
    return [axis.get_major_formatter()(at, 0) for at in axis.get_majorticklocs()]


def test_north_is_up_and_east_is_right_however_the_file_is_ordered():
    field = xr.DataArray(VALUES, {"lat": [59.0, 60, 61], "lon": [1.0, 2, 3, 4]})
    panel = only_map(field.isel(lat=slice(None, None, -1)).T)
    np.testing.assert_array_equal(shown(panel), VALUES)
    assert drawn(panel).origin == "lower"
    assert (panel.get_xlim(), panel.get_ylim()) == ((0.5, 4.5), (58.5, 61.5))
    assert panel.get_aspect() == pytest.approx(2)  # at 60°, a degree of longitude is half as long


def test_a_region_across_the_date_line_is_in_one_piece():
    field = xr.DataArray(VALUES, {"lat": [-1.0, 0, 1], "lon": [178.0, 179, -180, -179]})
    panel = only_map(field.sortby("lon"))
    np.testing.assert_array_equal(shown(panel), VALUES)
    assert panel.get_xlim() == (177.5, 181.5)
    assert {"179°E", "180°", "179°W"} <= set(labels(panel.xaxis))


def test_a_cell_table_is_drawn_on_its_lattice_with_its_gaps():
    x = ("x", [0.0, 8000, 24000, 32000], {"units": "m"})
    grid = xr.DataArray(VALUES, {"y": ("y", [0.0, 8000, 16000], {"units": "m"}), "x": x})
    table = grid.stack(cell=["y", "x"]).reset_index("cell").isel(cell=slice(None, 0, -1))
    expected = np.insert(VALUES, 2, np.nan, axis=1)
    expected[0, 0] = np.nan
    panel = only_map(table)
    np.testing.assert_array_equal(shown(panel), expected)
    assert (panel.get_xlim(), panel.get_aspect()) == ((-4, 36), 1)
    assert "0 km" in labels(panel.xaxis)


def test_a_curvilinear_grid_keeps_its_shape():
    j, i = np.indices(VALUES.shape)
    coords = {"lon": (("j", "i"), 5.0 + i + 0.5 * j), "lat": (("j", "i"), 44.0 + j - 0.25 * i)}
    panel = only_map(xr.DataArray(VALUES, coords, ("j", "i")))
    corners = drawn(panel).get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    np.testing.assert_allclose(centres, np.dstack([coords["lon"][1], coords["lat"][1]]))
    np.testing.assert_array_equal(shown(panel), VALUES)


def test_a_grid_around_the_pole_is_drawn_by_its_rows_and_columns():
    y, x = np.indices((4, 4)) - 1.5
    lon, lat = np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y)
    coords = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    panel = only_map(xr.DataArray(x + 4 * y, coords, ("j", "i")))
    assert (panel.get_xlim(), panel.get_aspect()) == ((-0.5, 3.5), 1)
    np.testing.assert_array_equal(shown(panel), x + 4 * y)


def test_a_real_rotated_grid_is_drawn_in_its_own_degrees(real_data):
    data = xr.load_dataset(real_data / "layouts/cordex_rotated_pole.nc")["tas"]
    field = data.isel(time=0, drop=True)
    panel = only_map(field)
    np.testing.assert_array_equal(shown(panel), field)
    assert np.mean(panel.get_xlim()) == pytest.approx(float(field["rlon"].mean()), abs=1e-3)
    assert "0°" in labels(panel.xaxis)


def test_stations_are_named_points():
    coords = {"lon": ("at", [-123.1, -115.1, -78.2]), "lat": ("at", [49.1, 67.8, 48.8])}
    names = [b"Vancouver", b"$\\bad$", b"Amos"]
    panel = only_map(xr.DataArray([1.0, 2, 3], coords | {"at": names}, "at"))
    np.testing.assert_array_equal(drawn(panel).get_offsets().T, [c[1] for c in coords.values()])
    np.testing.assert_array_equal(shown(panel), [1, 2, 3])
    assert [text.get_text() for text in panel.texts] == ["Vancouver", "$\\bad$", "Amos"]
    panel.figure.draw_without_rendering()  # as a formula, the second name would not parse


@pytest.mark.parametrize(
    "field",
    [
        xr.DataArray(3.0),
        xr.DataArray([1.0, 2.0], dims="cell"),
        xr.DataArray([[1.0, 2.0, 3.0]], {"lat": [45.0], "lon": [1.0, 2, 3]}),
        xr.DataArray(np.zeros((2, 2)), dims=("a", "b")),
    ],
    ids=["one point", "no positions", "one row", "constant"],
)
def test_the_barest_layouts_are_drawn(field):
    panel = only_map(field)
    np.testing.assert_array_equal(shown(panel).ravel(), field.values.ravel())
    assert min(np.diff(panel.get_xlim()), np.diff(panel.get_ylim())) > 0
    assert np.diff(drawn(panel).get_clim()) > 0


@pytest.mark.parametrize(
    ("name", "units", "tail", "label", "dominant"),
    [
        ("tmax", "degree_C", "upper", "tmax (°C)", 0),
        ("tmin", "K", "lower", "tmin (K)", 2),
        ("pr", "mm", "upper", "pr (mm)", 2),
    ],
)
def test_colours_darken_toward_the_extreme(name, units, tail, label, dominant):
    field = xr.DataArray(VALUES, dims=("y", "x"), name=name, attrs={"units": units})
    figure = plot.fields(as_events(field, tail=tail))
    image = drawn(maps_of(figure)[0])
    shades = image.to_rgba(np.sort(VALUES.ravel())[:: 1 if tail == "upper" else -1])[:, :3]
    # Lightness alone then orders the values, so no kind of colour blindness hides the order.
    assert (np.diff(shades @ [0.21, 0.72, 0.07]) < 0).all()
    assert shades[5].argmax() == dominant  # red for heat, blue for cold and rain
    assert bars_of(figure)[0].get_ylabel() == label
