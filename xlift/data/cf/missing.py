"""Every way in which CF and NetCDF declare a value missing, and what packing does to zero.

xarray unpacks values, and masks `_FillValue` and `missing_value`. The rest is done here, on the
unpacked values, so that one rule serves files and objects that xarray has already decoded.
"""

import contextlib
import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from xlift.data.cf import kinds, units
from xlift.errors import note
from xlift.runtime.quiet import ignoring_warnings

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
RANGE = ("valid_range", "valid_min", "valid_max")
FLAGS = ("flag_values", "flag_meanings")
DUST = 1e-14  # metres of rain: what double precision leaves of a packed zero, summed over a day
FLAGGED = "Values that {} flags as bad or missing count as missing."
REJECTED = re.compile(r"(^|_)(missing|bad|fail(ed|ure)?|invalid|erroneous|no_?data)(_|$)")
REDEEMED = re.compile(r"(^|_)not?_(?!data)|interpolat|estimat|filled|corrected|replaced")


def decoded(raw: xr.Variable) -> xr.Variable:
    """A variable as xarray decodes it, if it has not yet."""
    if not any(key in raw.attrs for key in PACKING):
        return raw
    attrs = dict(raw.attrs)
    if isinstance(attrs.get("missing_value"), str):
        attrs["missing_value"] = _numbers(attrs["missing_value"])
    with ignoring_warnings(xr.SerializationWarning):  # of several fill values
        return xr.decode_cf(
            xr.Dataset({"values": xr.Variable(raw.dims, raw.data, attrs)}),
            decode_times=False,
            decode_coords=False,
            decode_timedelta=False,
        ).variables["values"]


@dataclass(frozen=True)
class Declared:
    """What remains to be done to a decoded variable. All is in its unpacked units."""

    codes: tuple[float, ...] = ()
    slack: float = 0.0  # half a step of the packing
    valid: tuple[float, float] | None = None
    zero: float = 0.0  # values up to this size are zero

    @classmethod
    def of(cls, name: str, variable: xr.Variable, *, timed: bool) -> "Declared":
        """Read the attributes and the encoding. `timed` says that the variable has a time axis."""
        if variable.dtype.kind not in "fiu":
            return cls()
        packing = Packing.of(variable)
        attrs = variable.attrs
        codes = [*_unmatched(variable, packing), *map(packing.unpack, _flagged(attrs, packing))]
        # An integer mask or label is left an integer.
        if timed or variable.dtype.kind == "f":
            codes += _default_fill(variable, packing)
        zero = _zero(name, attrs, packing)
        return cls(tuple(codes), packing.slack, _valid(attrs, packing), zero)

    def __bool__(self) -> bool:
        return bool(self.codes or self.valid or self.zero)

    def __call__(self, values: Any) -> Any:
        if not self:
            return values
        values = values if values.dtype.kind == "f" else values.astype(np.float64)
        if hasattr(values, "dask"):
            return values.map_blocks(self._applied, meta=values._meta)
        return self._applied(values)

    def _applied(self, values: np.ndarray) -> np.ndarray:
        if not values.size:
            return values
        # Most chunks hold nothing of the kind, which their two extremes show at little cost.
        low, high = (reduce(values, axis=None) for reduce in (np.fmin.reduce, np.fmax.reduce))
        with np.errstate(over="ignore"):
            for code in np.array(self.codes).astype(values.dtype):
                if low - self.slack <= code <= high + self.slack:
                    values = np.where(np.abs(values - code) <= self.slack, np.nan, values)
            if self.valid and (low < self.valid[0] or high > self.valid[1]):
                outside = (values < self.valid[0]) | (values > self.valid[1])
                values = np.where(outside, np.nan, values)
        if self.zero and low <= self.zero:
            wet = values > self.zero
            if low < -self.zero:
                wet |= values < -self.zero
            values = values * wet
            if low < 0:
                values += 0  # which turns -0 into 0
        return values

    def fits(self, values: Any, share: float) -> Any:
        """Whether the valid range is that of these values, and not left from another unit.

        It is, if under `share` of those that are not zero lie outside, or only one on each side.
        """
        assert self.valid
        below, above = values < self.valid[0], values > self.valid[1]
        few = (below | above).sum() <= share * (np.abs(values) > 0).sum()
        single = [
            np.where(side, values, -np.inf).max() <= np.where(side, values, np.inf).min()
            for side in (below, above)
        ]
        return few | (single[0] & single[1])

    def described(self, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        """A variable's attributes once this has been applied to it."""
        spent = RANGE + (FLAGS if self.codes else ())
        attrs = {key: value for key, value in attrs.items() if key not in spent}
        if self.valid:
            low, high = self.valid
            note(
                attrs,
                "valid-range",
                f"Values outside the declared valid range, {low + self.slack:.6g} to "
                f"{high - self.slack:.6g}, count as missing, unless it is plainly in another unit.",
            )
        return attrs


def cleaned(name: str, variable: xr.Variable, *, timed: bool) -> xr.Variable:
    """True values and NaN, for a variable of the user's, decoded or not. Lazy data stay lazy."""
    variable = decoded(variable)
    declared = Declared.of(name, variable, timed=timed)
    if not declared:
        return variable
    if declared.valid and "dtype" not in variable.encoding:
        # Arithmetic drops the encoding and keeps the range, which may then be in the old unit.
        plain = dataclasses.replace(declared, valid=None)(variable.data)
        values = np.where(declared.fits(plain, 0.01), declared(plain), plain)
    else:
        values = declared(variable.data)
    encoding = {k: v for k, v in variable.encoding.items() if k not in (*PACKING, "dtype")}
    return xr.Variable(variable.dims, values, declared.described(variable.attrs), encoding)


@dataclass(frozen=True)
class Verdicts:
    """The states of a quality flag that reject a value, each as a mask of bits and their value."""

    states: tuple[tuple[int, int], ...]

    @classmethod
    def beside(cls, dataset: xr.Dataset, name: Any) -> dict[str, "Verdicts"]:
        """Those of each ancillary variable of a field that can reject one of its values."""
        field = dataset.variables[name]
        found = {}
        listed = (field.encoding | field.attrs).get("ancillary_variables", "")
        for other in str(listed).split():
            if other not in dataset.variables or set(dataset[other].dims) != set(field.dims):
                continue
            attrs = dataset[other].attrs
            meanings = str(attrs.get("flag_meanings", "")).lower().split()
            masks, values = (_numbers(attrs.get(f"flag_{k}", ())) for k in ("masks", "values"))
            each = zip(meanings, masks or [-1] * len(values), values or masks, strict=False)
            if states := tuple(
                (int(mask), int(value))
                for meaning, mask, value in each
                if REJECTED.search(meaning) and not REDEEMED.search(meaning)
            ):
                found[other] = cls(states)
        return found

    def applied(self, field: xr.Variable, flags: xr.Variable) -> xr.Variable:
        bits = flags.fillna(0).astype(np.int64)
        for mask, value in self.states:
            rejected = ((bits & mask) == value) & flags.notnull()
            field = field.copy(data=field.where(~rejected).transpose(*field.dims).data)
        return field


@dataclass(frozen=True)
class Packing:
    """How a decoded variable was stored."""

    stored: np.dtype
    read_as: np.dtype  # the same, but for `_Unsigned`
    scale: float
    offset: float

    @classmethod
    def of(cls, variable: xr.Variable) -> "Packing":
        encoding = variable.encoding
        stored = read_as = np.dtype(encoding.get("dtype", variable.dtype))
        sign = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower())
        if sign and stored.kind in "iu":
            read_as = np.dtype(f"{sign}{stored.itemsize}")
        [scale], [offset] = (
            _numbers(encoding.get(key, usual))[:1] or [usual]
            for key, usual in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        return cls(stored, read_as, scale, offset)

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def slack(self) -> float:
        return abs(self.scale) / 2 if self.stored.kind in "iu" and self.scaled else 0.0

    def unpack(self, number: float) -> float:
        if self.read_as.kind == "u" and self.stored.kind == "i" and number < 0:
            number += 256.0**self.stored.itemsize
        return number * self.scale + self.offset


def _numbers(attribute: Any) -> list[float]:
    """An attribute's numbers, even where they are written as text."""
    if isinstance(attribute, str):
        attribute = [word.rstrip("fbs") for word in re.split(r"[\s,]+", attribute.strip(" []"))]
    with contextlib.suppress(ValueError, TypeError):
        return np.ravel(attribute).astype(float).tolist()
    return []


def _unmatched(variable: xr.Variable, packing: Packing) -> list[float]:
    """The missing values that xarray overlooks, because they are not of the stored type."""
    given = variable.encoding.get("missing_value")
    if given is None or np.asarray(given).dtype == packing.stored == packing.read_as:
        return []
    codes = [code for code in _numbers(given) if not math.isnan(code)]
    # A fraction cannot be a packed integer, so it is meant unpacked.
    return [c if packing.slack and not c.is_integer() else packing.unpack(c) for c in codes]


def _flagged(attrs: Mapping[Any, Any], packing: Packing) -> list[float]:
    """The flags among a quantity's own values, such as land in a field of sea ice."""
    if not packing.scaled and str(attrs.get("units", "")).lower() in ("", "1", "-", "none"):
        return []  # a variable of flags, and nothing else
    flags = _numbers(attrs.get("flag_values", ()))
    meanings = str(attrs.get("flag_meanings", ""))
    each = zip(flags, meanings.lower().split() + [""] * len(flags), strict=False)
    return [flag for flag, meaning in each if packing.unpack(flag) and "trace" not in meaning]


def _default_fill(variable: xr.Variable, packing: Packing) -> list[float]:
    """What NetCDF leaves where nothing was written, unless `_FillValue` names another value."""
    encoding = variable.encoding
    stored = packing.stored
    from_netcdf = "dtype" in encoding and (stored.kind == "f" or "chunks" not in encoding)
    if not from_netcdf or stored.itemsize == 1 or stored != packing.read_as:
        return []
    fill = netCDF4.default_fillvals.get(stored.str[1:])
    if fill is None or encoding.get("_FillValue") is not None:
        return []
    # A packing that uses the whole range of its type may have put the dry days there.
    return [code] if abs(code := packing.unpack(float(fill))) > packing.slack else []


def _valid(attrs: Mapping[Any, Any], packing: Packing) -> tuple[float, float] | None:
    pair = _numbers(attrs.get("valid_range", ()))
    ends = [_numbers(attrs.get(key, ())) for key in RANGE[1:]]
    if len(pair) != 2 and not any(ends):
        return None
    low, high = pair if len(pair) == 2 else ((ends[0] or [-np.inf])[0], (ends[1] or [np.inf])[0])
    written = np.asarray(next(attrs[key] for key in RANGE if key in attrs)).dtype
    if packing.stored.kind == "f" and written.kind in "iu" and written.itemsize <= 2:
        return None  # left from a packing that has been undone
    # CF wants the range packed. Older files give it unpacked, in the type of the unpacked values.
    if not (packing.slack and written.kind == "f" and _within(packing, low, high)):
        if packing.read_as.kind == "u" and low < 0 <= high:
            low = 0
        low, high = (packing.unpack(end) if math.isfinite(end) else end * packing.scale
                     for end in (low, high))  # fmt: skip
        low, high = (high, low) if packing.scale < 0 else (low, high)
    return (low - packing.slack, high + packing.slack) if low < high else None


def _within(packing: Packing, low: float, high: float) -> bool:
    """Whether a range in floats is likelier to be unpacked than packed."""
    ends = [end for end in (low, high) if math.isfinite(end)]
    limits = np.iinfo(packing.read_as)
    if not all(end.is_integer() and limits.min <= end <= limits.max for end in ends):
        return True
    reach = max(abs(packing.unpack(float(limit))) for limit in (limits.min, limits.max))
    return max(map(abs, ends)) <= 10 * reach


def _zero(name: str, attrs: Mapping[Any, Any], packing: Packing) -> float:
    """How far from zero a value that was zero may now be."""
    if not (packing.slack and packing.offset):
        converted = name == "tp" or attrs.get("units") == "m"  # from ERA5, by someone else
        metres = converted and kinds.is_amount(name, attrs) and units.factor(attrs, "m")
        return DUST / metres if metres and not packing.slack else 0.0
    kind = kinds.variable_kind(name, attrs)
    steps = -packing.offset / packing.scale
    limits = np.iinfo(packing.read_as)
    is_end = min(abs(steps - limits.min), abs(steps - limits.max)) < 4
    return packing.slack if kind == "precipitation" or (kind != "temperature" and is_end) else 0.0
