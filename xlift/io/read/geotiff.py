"""Opens a GeoTIFF through rioxarray. Its days are in its bands' descriptions, or in its name."""

import contextlib
import datetime
import logging.handlers
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xlift.errors import XliftError, missing_extra, note
from xlift.io.sources import DAMAGED

UNNAMED = "value"
# 2019-06-28 with any separator or none, perhaps with the hour; or a day of the year, 2019179.
DATE = re.compile(
    r"(?<!\d)(?P<year>1[6-9]\d\d|2[0-2]\d\d)"
    r"(?:(?P<mark>[-_./]?)(?P<month>[01]\d)(?P=mark)(?P<day>[0-3]\d)"
    r"(?:[T ](?P<hour>[0-2]\d)(?::?(?P<minute>[0-5]\d)(?::?[0-5]\d)?)?)?"
    r"|(?P<ordinal>[0-3]\d\d))(?!\d)"
)
PER_BAND = ("long_name", "scales", "offsets", "AREA_OR_POINT")


def open_geotiff(path: Path, name: str, variable: str | None) -> xr.Dataset:
    """Lazily. `name` is the file's own, since `path` may be that of a copy."""
    try:
        import rioxarray
    except ImportError:
        raise missing_extra("A GeoTIFF file", "rioxarray", "geotiff") from None

    with _refusing_lost_tags():
        raster: Any = rioxarray.open_rasterio(
            path, mask_and_scale=True, cache=False, decode_times=False, driver="GTiff"
        )
    if "scales" in raster.attrs or "offsets" in raster.attrs:
        raise XliftError("Its bands are scaled differently. Unpack them: gdal_translate -unscale.")
    descriptions = np.atleast_1d(raster.attrs.get("long_name", [])).tolist()
    raster = _located(raster)
    if "band" not in raster.dims:  # GDAL has kept the dimensions of a NetCDF file
        return raster.to_dataset(name=variable or raster.name or UNNAMED)

    n_bands = raster.sizes["band"]
    own_date = _date(PurePosixPath(re.sub(r"(?i).*\.zip \(", "", name)).name)
    band_dates = [_date(str(text)) for text in descriptions]
    if len(band_dates) == n_bands and None not in band_dates:
        raster = raster.rename(band="time").assign_coords(time=np.array(band_dates, "M8[s]"))
        return raster.to_dataset(name=variable or UNNAMED)
    if n_bands == 1:
        label = variable or (descriptions[0] if descriptions else UNNAMED)
        dataset = raster.isel(band=0, drop=True).to_dataset(name=label)
    elif _are_names(descriptions, n_bands):
        bands = {text: raster.isel(band=i, drop=True) for i, text in enumerate(descriptions)}
        dataset = xr.Dataset(bands)
    else:
        # Without a coordinate, the days are numbered, and such files are never joined.
        raster = raster.drop_vars("band").rename(band="time")
        note(
            raster.attrs,
            "assumed-dates",
            "The bands are not all described by dates, such as 2019-06-28, so they are read as "
            "numbered days.",
        )
        return raster.to_dataset(name=variable or UNNAMED)
    if own_date is None:
        return dataset
    for array in dataset.data_vars.values():
        note(array.attrs, "assumed-dates", "Each file is dated by its name.")
    return dataset.assign_coords(time=np.datetime64(own_date, "s"))


@contextlib.contextmanager
def _refusing_lost_tags() -> Iterator[None]:
    """Of a file that is cut short, GDAL only logs that it lacks the scale, dates or position."""
    import rasterio

    logger = logging.getLogger("rasterio")
    heard = logging.handlers.BufferingHandler(capacity=10**6)
    logger.addHandler(heard)
    try:
        with rasterio.Env():
            yield
    finally:
        logger.removeHandler(heard)
    if any("IO error" in record.getMessage() for record in heard.buffer):
        raise XliftError(f"Some of its tags cannot be read. {DAMAGED}")


def _located(raster: xr.DataArray) -> xr.DataArray:
    """With CF's attributes on its coordinates, and without those that describe single bands."""
    crs = raster.rio.crs
    if crs:
        raster = raster.rio.write_coordinate_system(inplace=True)
        raster.attrs["grid_mapping"] = raster.encoding.pop("grid_mapping")
        raster[raster.attrs["grid_mapping"]].attrs.pop(
            "GeoTransform", None
        )  # a box would outdate it
    if not isinstance(raster.attrs.get("units", ""), str):
        del raster.attrs["units"]  # one for each band
    for key in [key for key in raster.attrs if key in PER_BAND or "STATISTICS_" in str(key)]:
        del raster.attrs[key]
    in_degrees = crs and crs.is_geographic and "x" in raster.coords
    return raster.rename(x="lon", y="lat") if in_degrees else raster


def _are_names(descriptions: list[Any], n_bands: int) -> bool:
    """Whether bands are variables, such as tmax and tmin, and not day_1 and day_2."""
    stems = {re.sub(r"[\d\W_]+", "", text) for text in descriptions if isinstance(text, str)}
    return len(stems - {""}) == n_bands


def _date(text: str) -> datetime.datetime | None:
    """The one date in a text; None if it has none, or several that differ."""
    found = set()
    for match in DATE.finditer(text):
        try:
            if match["ordinal"]:
                found.add(datetime.datetime.strptime(match[0], "%Y%j"))
            else:
                parts = match.group("year", "month", "day", "hour", "minute")
                year, month, day, hour, minute = (int(part or 0) for part in parts)
                found.add(datetime.datetime(year, month, day, hour, minute))
        except ValueError:
            continue
    return found.pop() if len(found) == 1 else None
