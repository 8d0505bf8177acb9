"""Opens a GRIB file through cfgrib, as a lazy Dataset for each kind of field in it."""

import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xlift.errors import XliftError, missing_extra

DAY = np.timedelta64(1, "D")
# The keys that tell one field from another.
IDENTITY = (
    "shortName", "dataDate", "dataTime", "endStep", "paramId", "typeOfLevel", "level", "stepType",
    "number",
)  # fmt: skip


def open_grib(path: Path, wanted: Collection[str]) -> list[xr.Dataset]:
    """The file's variables, each alone. If some of the `wanted` are there, only those."""
    try:
        import cfgrib
    except (ImportError, RuntimeError):  # the second, where the ecCodes library is lacking
        raise missing_extra("A GRIB file", "cfgrib", "grib") from None

    _require_no_conflict(cfgrib.FileStream(str(path), errors="raise"))
    # By default, cfgrib writes an index beside the file, and skips a damaged message.
    with tempfile.TemporaryDirectory() as folder:
        options = {"indexpath": f"{folder}/{{short_hash}}.idx", "errors": "raise"}
        groups = cfgrib.open_datasets(
            str(path), backend_kwargs=options, cache=False, decode_timedelta=True
        )
        arrays = [array for group in groups for array in group.data_vars.values()]
        arrays = [array for array in arrays if array.name in wanted] or arrays
        arrays = [
            array if _is_forecast(array) else _by_valid_time(array, path, options)
            for array in arrays
        ]
    return [array.to_dataset().assign_attrs(groups[0].attrs) for array in arrays]


def _require_no_conflict(messages: Any) -> None:
    """Of two messages for one field, cfgrib would take the first without a word."""
    places: dict[tuple[Any, ...], Any] = {}
    for place, message in messages.items():
        identity = tuple(message.get(key) for key in IDENTITY)
        first = places.setdefault(identity, place)
        if first != place and not np.array_equal(messages[first]["values"], message["values"]):
            name, date, time, step, *_ = identity
            raise XliftError(
                f"Two messages give different values of {name} for {date} {time:04}, step {step}. "
                "Put each version, model or window of time in a file of its own, with grib_copy."
            )


def _is_forecast(array: xr.DataArray) -> bool:
    """Whether the starts and leads matter, unlike those from which a reanalysis is pieced."""
    if "step" not in array.dims:
        return False
    valid = array["valid_time"].values
    return bool(array["step"].max() > DAY) or np.unique(valid).size < valid.size


def _by_valid_time(array: xr.DataArray, path: Path, options: dict[str, Any]) -> xr.DataArray:
    """The same variable along one dimension, `time`, without the steps that the file lacks."""
    import cfgrib

    if "valid_time" not in array.coords:
        raise XliftError(f"{array.name} has no valid time. Give daily or sub-daily fields.")
    if "step" in array.dims:
        keys = {key: array.attrs[f"GRIB_{key}"] for key in ("paramId", "typeOfLevel", "stepType")}
        options = options | {"filter_by_keys": keys, "time_dims": ("valid_time",)}
        dataset = cfgrib.open_dataset(str(path), backend_kwargs=options, cache=False)
        array = dataset[array.name]
    elif "time" in array.dims:
        array = array.swap_dims(time="valid_time")
    return array.drop_vars(["time", "step"], errors="ignore").rename(valid_time="time")
