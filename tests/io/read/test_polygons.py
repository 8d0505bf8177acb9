import gzip
import json
import zipfile

import fsspec
import numpy as np
import pyogrio
import pytest
import shapely
import xarray as xr
from shapely.geometry import mapping

from xlift import XliftError
from xlift.cli.options import read_config
from xlift.io.read.references import resolve
from xlift.pipeline import identity
from xlift.settings import make

BASIN = shapely.box(8e5, 6.2e6, 9e5, 6.3e6)
IN_DEGREES = shapely.box(4, 43, 5, 44)


def write(path, shapes=(BASIN,), crs="EPSG:2154", **options):
    wkb = shapely.to_wkb(np.array(shapes, object))
    kind = shapes[0].geom_type if shapes else "Polygon"
    pyogrio.raw.write(str(path), wkb, [], [], crs=crs, geometry_type=kind, **options)
    return path


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for path in folder.glob(pattern):
            archive.write(path, f"inner/{path.name}")
    return folder / "all.zip"


def read(region):
    return resolve(make({"region": region}), None).region


def holds(region, shape=BASIN, crs="EPSG:2154"):
    outline = read(region)
    return outline.geometry.equals(shape) and outline.crs == crs


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_a_file_gives_its_polygons_and_their_system(tmp_path, suffix):
    assert holds(write(tmp_path / f"bassin [é].{suffix}"))
    assert holds(zipped(tmp_path, "bassin*"))


def test_a_shapefile_may_be_remote_and_in_capitals(tmp_path):
    write(tmp_path / "basin.shp")
    memory = fsspec.filesystem("memory")
    for path in tmp_path.iterdir():
        memory.pipe_file(f"/{tmp_path.name}/{path.name.upper()}", path.read_bytes())
    assert holds(f"memory://{tmp_path.name}/BASIN.SHP")
    memory.rm(f"/{tmp_path.name}", recursive=True)


def test_geojson_is_in_degrees_unless_it_cannot_be(tmp_path):
    features = [{"type": "Feature", "geometry": g} for g in (mapping(IN_DEGREES), None)]
    content = {"type": "FeatureCollection", "features": features}
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress(json.dumps(content).encode("utf-8-sig")))
    (tmp_path / "run.toml").write_text(
        'region = {type = "Polygon", coordinates = [[[4, 43], [5, 43], [5, 44], [4, 44]]]}'
    )
    from_settings = read_config(tmp_path / "run.toml", {})["region"]
    for region in content, features[0], tmp_path / "a.geojson.gz", from_settings:
        assert holds(region, IN_DEGREES, "EPSG:4326")
    assert holds(mapping(BASIN), crs=None)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_file_may_state_no_system(tmp_path, suffix):
    assert holds(write(tmp_path / f"basin.{suffix}", crs=None), crs=None)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    for name, shape in ("lake", IN_DEGREES), ("basin", BASIN):
        write(tmp_path / "all.gpkg", [shape], layer=name)
        write(tmp_path / f"one_{name}.shp", [shape])
    for path, layer in (tmp_path / "all.gpkg", "basin"), (zipped(tmp_path, "one_*"), "one_basin"):
        assert holds(f"{path}:{layer}")
        with pytest.raises(XliftError, match=f"several layers.*FILE:LAYER.*{layer}"):
            read(path)
        with pytest.raises(XliftError, match="no layer 'sea'"):
            read(f"{path}:sea")


def test_a_zipped_mask_is_still_a_mask(tmp_path):
    xr.Dataset({"land": ("x", [1, 0])}).to_netcdf(tmp_path / "mask.nc")
    assert read(zipped(tmp_path, "*.nc")).values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", b"", "is empty"),
        ("a.geojson", b'{"type": "FeatureCollection", "features": []}', "is empty"),
        ("a.geojson", b'{"type": "Point", "coordinates": [1, 2]}', "only lines or points"),
        ("a.geojson", b'{"type": "Polygon", "coordi', "cannot be read"),
        ("a.json", b'{"type": "Topology"}', "not valid GeoJSON"),
        ("a.gpkg", b"<html>", "neither GeoJSON"),
        ("a.gpkg", b"SQLite format 3\0 and no more", "cannot be read"),
        ("a.shp", b"\0\0\x27\x0a", "lacks its .shx"),
        ("a.shp", None, "does not exist.*shapefile"),
    ],
)
def test_a_file_without_polygons_is_refused(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(XliftError, match=f"region: .*{name}.*{message}"):
        read(tmp_path / name)


def test_a_run_is_known_by_its_polygon_and_not_by_the_files_name(tmp_path):
    def state(region):
        asked = make({"region": region})
        return json.loads(json.dumps(identity.settings_state(asked, resolve(asked, None))))

    first = state(write(tmp_path / "a.gpkg"))
    assert not identity.differences(first, state(write(tmp_path / "b.gpkg")))
    for change in {"shapes": [BASIN.buffer(1)]}, {"crs": "EPSG:32631"}:
        later = state(write(tmp_path / "a.gpkg", **change))
        assert identity.differences(first, later) == ["region holds other values"]
    assert not identity.differences(state(BASIN), state(shapely.from_wkt(BASIN.wkt)))
    assert identity.differences(state(BASIN), state(IN_DEGREES))
