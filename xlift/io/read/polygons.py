"""Reads polygons from GeoJSON, a GeoPackage or a shapefile, zipped or not."""

import contextlib
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import IO

from xlift.data.cf import names
from xlift.data.geometry.outline import Outline
from xlift.errors import XliftError
from xlift.io.read import formats
from xlift.io.sources import File

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp")
SHAPEFILE = b"\x00\x00\x27\x0a"
GEOPACKAGE = b"SQLite format 3"
BEFORE_JSON = b"\xef\xbb\xbf \t\r\n"

Opener = Callable[[str], contextlib.AbstractContextManager[IO[bytes]]]


def read_outline(file: File, layer: str | None) -> Outline | None:
    """The polygons in a file; None if it is of another kind, as a mask is."""
    if file.fs.isdir(file.path):
        return None
    with file.fs.open(file.path, **({"block_size": 0} if file.is_web else {})) as raw:
        zipped = raw.read(4) == formats.ZIP
    with file.guard():
        if not zipped:
            return _read(
                lambda path: formats.unpacked(File(file.name, file.fs, path)),
                file.path,
                layer,
                file.name,
            )
        if formats.netcdf_members(file):
            return None
        with file.fs.open(file.path) as raw, zipfile.ZipFile(raw) as archive:
            members = [
                name
                for name in archive.namelist()
                if name.lower().endswith(SUFFIXES) and "__MACOSX" not in name
            ]
            # Beside a layer of another kind, a .json file is a description of it.
            members = [name for name in members if not name.lower().endswith(".json")] or members
            if not members:
                return None
            if len(members) == 1 and members[0].lower().endswith(".gpkg"):
                return _read(archive.open, members[0], layer, file.name)
            stems = [PurePosixPath(name).stem for name in members]
            member = members[stems.index(_chosen(stems, layer, file.name))]
            return _read(archive.open, member, None, file.name)


def _read(opener: Opener, path: str, layer: str | None, name: str) -> Outline | None:
    with opener(path) as stream:
        start = stream.read(1024)
    if start.startswith(GEOPACKAGE):
        # A program that has the file open keeps its latest edits in a log beside it.
        copies = {"region.gpkg": [path], "region.gpkg-wal": [f"{path}-wal"]}
        return _through_gdal(opener, copies, layer, name)
    is_json = start.lstrip(BEFORE_JSON).startswith(b"{")
    if not (is_json or start.startswith(SHAPEFILE)):
        if path.lower().endswith(SUFFIXES):
            fault = "is neither GeoJSON, a GeoPackage nor a shapefile" if start else "is empty"
            raise XliftError(f"{name} {fault}. Download or write it again.")
        return None
    if layer and layer != PurePosixPath(path).stem:
        raise XliftError(f"{name} has no layers to choose among. Leave out :{layer}.")
    if is_json:
        with opener(path) as stream:
            # Only the features' properties can hold other characters, and they are not used.
            return Outline.of(json.loads(stream.read().decode("utf-8-sig", "replace")), name)
    stem = path.rpartition(".")[0]
    beside = {f"region.{e}": [f"{stem}.{e}", f"{stem}.{e.upper()}"] for e in ("shx", "dbf", "prj")}
    return _through_gdal(opener, {"region.shp": [path]} | beside, None, name)


def _through_gdal(
    opener: Opener, copies: dict[str, list[str]], layer: str | None, name: str
) -> Outline:
    """From local copies: GDAL reads no fsspec file, and takes some names for instructions."""
    import pyogrio
    import shapely

    with tempfile.TemporaryDirectory() as folder:
        for copy, sources in copies.items():
            for source in sources:
                with (
                    contextlib.suppress(FileNotFoundError, KeyError),
                    opener(source) as stream,
                    Path(folder, copy).open("wb") as target,
                ):
                    shutil.copyfileobj(stream, target)
        path = Path(folder, next(iter(copies)))
        if path.suffix == ".shp" and not path.with_suffix(".shx").exists():
            raise XliftError(f"{name} lacks its .shx file. Keep a shapefile's parts together.")
        layers = [str(title) for title, kind in pyogrio.list_layers(path) if kind]
        if not layers:
            raise XliftError(f"{name} is empty: it holds no geometry. Give a polygon.")
        about, _, shapes, _ = pyogrio.raw.read(path, layer=_chosen(layers, layer, name), columns=[])
    return Outline.gather(shapely.from_wkb(shapes, on_invalid="fix"), about["crs"], name)


def _chosen(layers: Sequence[str], asked: str | None, name: str) -> str:
    if asked is None and len(layers) == 1:
        return layers[0]
    wanted = asked and str(names.matching(asked, layers))
    if wanted and layers.count(wanted) == 1:
        return wanted
    if len(set(layers)) < len(layers):
        raise XliftError(f"{name} holds several layers of one name. Unpack it, and give one.")
    fault = f"has no layer {asked!r}" if asked else "holds several layers"
    raise XliftError(f"{name} {fault}. Write FILE:LAYER, with one of {', '.join(layers)}.")
