"""Writes the files that follow from the tables of settings and of codes: `make generated`."""

import textwrap
from pathlib import Path

from xlift import codes
from xlift.settings import TABLE, accepted_type, groups, make, reading, table

ROOT = Path(__file__).parents[1]
SECTIONS = {
    "Reading files": [reading.InputOptions],
    "The record": [reading.RecordOptions],
    "Margins": [table.MarginOptions],
    "RiskFunctional": [table.RiskOptions],
    "Events": [table.EventOptions],
    "The target": [table.TargetOptions, table.ClimateOptions],
    "Resampling": [table.SeedOptions, table.SamplingOptions, table.ScenarioOptions],
    "Intervals": [table.IntervalOptions],
    "A run": [table.Settings],
}
PAGE = """# Settings

A setting has one name: `n_events` in Python and in a settings file, `--n-events` as a flag.
`xlift run` takes them all, and each [method](api.md) takes those that bear on it.
Arguments of a single function, such as `field` or `format`, are described with that function.
"""
WARNINGS = r"""# Warnings and notes

A warning is a reason to trust a result less. A note states a choice that xlift made for you.
Each is one line that ends with its code in brackets. The words may change between releases, and the
codes do not.

| | a warning | a note |
|---|---|---|
| is given as | an `XliftWarning`, which has a `code` | a line to the `xlift` logger |
| a result keeps it in the attribute | `xlift_warnings` | `xlift_notes` |
| a store keeps it in the root attribute | `warnings` | `notes` |

Python's own filters select by code. A warning that is silenced is still kept in the result.

```python
import warnings
import xlift

record = xlift.demo_data(n_years=3, resolution=120)
with warnings.catch_warnings(record=True, action="always") as caught:
    warnings.filterwarnings("ignore", r".*\[far-beyond-record\]")
    lifted = record.extremes.lift("tmax", return_period=1000)
assert [each.message.code for each in caught] == ["long-period"]
```
"""
MODULE = '''"""The keywords of each public function, for editors and type checkers.

`make generated` writes this file from table.py and groups.py: edit those.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, TypedDict

if TYPE_CHECKING:
    import datetime
    import os
    from collections.abc import Callable, Iterable, Mapping, Sequence

    import xarray as xr

    Field = xr.DataArray | str | os.PathLike[str]
    Fitted = xr.Dataset | str | os.PathLike[str]

    class Geometry(Protocol):
        @property
        def __geo_interface__(self) -> Any: ...

    Polygons = Geometry | Mapping[str, Any]
'''


def page():
    lines = [PAGE]
    for title, members in SECTIONS.items():
        lines += [f"## {title}\n", "| setting | default | meaning |", "|---|---|---|"]
        for field in map(TABLE.get, groups.own(*members)):
            value = getattr(make({}), field.name)  # some defaults follow from other settings
            default = "" if value is None else f"`{value}`"
            lines.append(f"| `{field.name}` | {default} | {field.metadata['help']} |")
        lines.append("")
    return "\n".join(lines)


def keywords():
    """A TypedDict for each function, built on those before it wherever they fit."""
    classes, earlier = [MODULE], {}
    for name, taken in groups.TAKEN.items():
        bases, left = [], set(taken)
        fitting = {base: names for base, names in earlier.items() if names <= left}
        while (
            fitting and fitting[base := max(fitting, key=lambda b: len(fitting[b] & left))] & left
        ):
            bases.append(base)
            left -= fitting[base]
        earlier[name] = set(taken)
        body = "".join(f"{key}: {accepted_type(key)}\n" for key in TABLE if key in left)
        head = f"class {name}({', '.join(bases) or 'TypedDict'}, total=False):\n"
        classes.append(head + textwrap.indent(body or "pass\n", "    "))
    return "\n\n".join(classes)


def warnings_page():
    lines = [WARNINGS]
    for title, meanings in codes.SUBJECTS.items():
        lines += [f"## {title}\n", "| code | meaning |", "|---|---|"]
        lines += [f"| `{code}` | {meaning} |" for code, meaning in sorted(meanings.items())]
        lines.append("")
    return "\n".join(lines)


FILES = {
    ROOT / "docs/settings.md": page,
    ROOT / "docs/warnings.md": warnings_page,
    ROOT / "xlift/settings/keywords.py": keywords,
}

if __name__ == "__main__":
    for path, write in FILES.items():
        path.write_text(write(), encoding="utf-8")
