"""Reads polygons from GeoJSON, a GeoPackage, a shapefile, KML or a geodatabase, zipped or not."""

import contextlib
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from xlift.data.cf import names
from xlift.data.geometry.outline import Outline
from xlift.errors import XliftError
from xlift.io.read import formats
from xlift.io.sources import DAMAGED, File
from xlift.runtime.quiet import ignoring_warnings

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".fgb")
SHAPEFILE = b"\x00\x00\x27\x0a"
SHAPEFILE_PARTS = "shx", "dbf", "prj", "cpg"
GEOPACKAGE = b"SQLite format 3"
FLATGEOBUF = b"fgb\x03"
BEFORE_JSON = b"\xef\xbb\xbf \t\r\n"

Opener = Callable[[str], contextlib.AbstractContextManager[IO[bytes]]]


def read_outline(file: File, layer: str | None) -> Outline | None:
    """The polygons in a file; None if it is of another kind, as a mask is."""
    if file.fs.isdir(file.path):
        paths = file.fs.ls(file.path, detail=False)
        if not any(path.endswith(".gdbtable") for path in paths):
            return None
        with file.guard():
            return _geodatabase(file.fs.open, paths, layer, file.name)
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
        if formats.gridded_members(file):
            return None
        with file.fs.open(file.path) as raw, zipfile.ZipFile(raw) as archive:
            if any(name.endswith(".gdbtable") for name in archive.namelist()):
                return _geodatabase(archive.open, archive.namelist(), layer, file.name)
            members = [
                name
                for name in archive.namelist()
                if name.lower().endswith(SUFFIXES) and "__MACOSX" not in name
            ]
            # Beside a layer of another kind, a .json file is a description of it.
            members = [name for name in members if not name.lower().endswith(".json")] or members
            if not members:
                return None
            if len(members) == 1 and members[0].lower().endswith((".gpkg", ".kml")):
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
    if start.startswith(FLATGEOBUF) or b"<kml" in start:
        copy = "region.fgb" if start.startswith(FLATGEOBUF) else "region.kml"
        return _through_gdal(opener, {copy: [path]}, layer, name)
    is_json = start.lstrip(BEFORE_JSON).startswith(b"{")
    if not (is_json or start.startswith(SHAPEFILE)):
        if path.lower().endswith(SUFFIXES):
            fault = (
                "is neither GeoJSON, a GeoPackage nor a shapefile, nor KML" if start else "is empty"
            )
            raise XliftError(f"{name} {fault}. Download or write it again.")
        return None
    if layer and layer != PurePosixPath(path).stem:
        raise XliftError(f"{name} has no layers to choose among. Leave out :{layer}.")
    if is_json:
        with opener(path) as stream:
            return Outline.of(json.loads(_decoded(stream.read())), name)
    stem = path.rpartition(".")[0]
    beside = {f"region.{e}": [f"{stem}.{e}", f"{stem}.{e.upper()}"] for e in SHAPEFILE_PARTS}
    return _through_gdal(opener, {"region.shp": [path]} | beside, None, name)


def _decoded(content: bytes) -> str:
    """GeoJSON is in UTF-8 by its standard. Older programs write the names in Windows's encoding."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")


def _geodatabase(opener: Opener, paths: Sequence[str], layer: str | None, name: str) -> Outline:
    parts = [path for path in paths if not path.endswith("/") and "__MACOSX" not in path]
    copies = {f"region.gdb/{PurePosixPath(path).name}": [path] for path in parts}
    if len(copies) < len(parts):
        raise XliftError(f"{name} holds several geodatabases. Unpack it, and give one.")
    return _through_gdal(opener, copies, layer, name)


def _through_gdal(
    opener: Opener, copies: dict[str, list[str]], layer: str | None, name: str
) -> Outline:
    """From local copies: GDAL reads no fsspec file, and takes some names for instructions."""
    import pyogrio
    import shapely

    with tempfile.TemporaryDirectory() as folder:
        for copy, sources in copies.items():
            Path(folder, copy).parent.mkdir(exist_ok=True)
            for source in sources:
                with (
                    contextlib.suppress(FileNotFoundError, KeyError),
                    opener(source) as stream,
                    Path(folder, copy).open("wb") as target,
                ):
                    shutil.copyfileobj(stream, target)
        path = Path(folder, next(iter(copies)).partition("/")[0])
        if path.suffix == ".shp":
            _require_whole_shapefile(path, name)
        layers = [str(title) for title, kind in pyogrio.list_layers(path) if kind]
        if not layers:
            raise XliftError(f"{name} is empty: it holds no geometry. Give a polygon.")
        layer = _chosen(layers, layer, name)
        with ignoring_warnings():  # of rings that are not closed, and the like
            promised = pyogrio.read_info(path, layer=layer)["features"]
            try:
                about, _, shapes, columns = pyogrio.raw.read(path, layer=layer)
            except ValueError:  # text in another encoding than stated, or an impossible date
                about, _, shapes, columns = pyogrio.raw.read(path, layer=layer, columns=[])
        lost = promised - len(shapes)
        if path.suffix == ".shp":
            lost = _count_shapes(path) - sum(shape is not None for shape in shapes)
            lost -= promised - len(shapes)  # those that the .dbf file marks as deleted
            projection = path.with_suffix(".prj")
            if about["crs"] is None and projection.exists() and projection.read_bytes().strip():
                raise XliftError(f"{name} has a .prj file that cannot be read. {DAMAGED}")
        if lost > 0:
            raise XliftError(f"{name} has {lost:,} features that cannot be read. {DAMAGED}")
    attributes = dict(zip(about["fields"], columns, strict=True))
    geometries = shapely.from_wkb(shapes, on_invalid="fix")
    return Outline.gather(geometries, about["crs"], name, attributes)


def _require_whole_shapefile(path: Path, name: str) -> None:
    """Each part's header gives its length. GDAL would read a short one as fewer features."""
    if not path.with_suffix(".shx").exists():
        raise XliftError(f"{name} lacks its .shx file. Keep a shapefile's parts together.")
    for part in filter(Path.exists, map(path.with_suffix, (".shp", ".shx", ".dbf"))):
        with part.open("rb") as stream:
            header = stream.read(28)
        if part.suffix == ".dbf":
            fields = header[4:8], header[8:10], header[10:12]
            n_records, start, width = (int.from_bytes(field, "little") for field in fields)
            needed = start + n_records * width
        else:
            needed = max(100, 2 * int.from_bytes(header[24:28], "big"))
        if (size := part.stat().st_size) < needed:
            raise XliftError(
                f"{name} is truncated: its {part.suffix} file has {size:,} of its {needed:,} "
                "bytes. Download it again."
            )


def _count_shapes(path: Path) -> int:
    """The features of a shapefile that have a geometry, by their lengths in its index."""
    index = np.fromfile(path.with_suffix(".shx"), ">i4", offset=100)
    return int((index[1::2] > 2).sum())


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
