"""Simulate extreme weather that has not been observed yet.

Importing xlift adds `.extremes` to xarray's Dataset and DataArray.
"""

import importlib
from typing import TYPE_CHECKING, Any

import wrapt

from xlift.errors import XliftError, XliftWarning
from xlift.version import __version__

if TYPE_CHECKING:
    from xlift.accessor import Extremes
    from xlift.datasets.demo import demo_data
    from xlift.io.export.writing import export
    from xlift.io.read.reading import open_data
    from xlift.io.store.store import open_store
    from xlift.model import Model, open_model
    from xlift.pipeline.running import run
    from xlift.report import plot
    from xlift.report.page import write_report

__all__ = [
    "Extremes",
    "Model",
    "XliftError",
    "XliftWarning",
    "__version__",
    "demo_data",
    "export",
    "open_data",
    "open_model",
    "open_store",
    "plot",
    "run",
    "write_report",
]

# Everything heavy loads at its first use, so that `xlift --help` answers at once.
_HOMES = {
    "Extremes": "xlift.accessor",
    "Model": "xlift.model",
    "demo_data": "xlift.datasets.demo",
    "export": "xlift.io.export.writing",
    "open_data": "xlift.io.read.reading",
    "open_model": "xlift.model",
    "open_store": "xlift.io.store.store",
    "run": "xlift.pipeline.running",
    "write_report": "xlift.report.page",
}

wrapt.register_post_import_hook(lambda _: importlib.import_module("xlift.accessor"), "xarray")


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("xlift.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'xlift' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
