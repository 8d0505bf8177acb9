"""Compares the software on a cluster with this machine's."""

from __future__ import annotations

import pkgutil
import platform
from typing import TYPE_CHECKING, Any

from xlift.errors import XliftError, warn
from xlift.version import __version__

if TYPE_CHECKING:
    from distributed import Client

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed")


def check_versions(client: Client) -> None:
    """Refuse a cluster with another xlift, and warn about other libraries."""

    def others(here: str, *ask: Any) -> str:
        # Only functions of the standard library are sent, which load even where xlift does not.
        answers = {
            worker: "none" if isinstance(answer, Exception) else answer
            for worker, answer in client.run(*ask, on_error="return").items()
            if not isinstance(answer, OSError)  # a worker that has just died
        }
        try:
            answers["the scheduler"] = client.run_on_scheduler(*ask)
        except ImportError:
            answers["the scheduler"] = "none"
        examples = {answer: where for where, answer in answers.items() if answer != here}
        found = ", ".join(f"{answer} on {where}" for answer, where in examples.items())
        return found and f"{here} here, but {found}"

    if found := others(__version__, pkgutil.resolve_name, "xlift:__version__"):
        raise XliftError(
            f"The cluster must have the same xlift as this machine: {found}. "
            "Install the same version for the scheduler and every worker, and restart them."
        )
    differences = {"Python": others(platform.python_version(), platform.python_version)}
    for library in _LIBRARIES:
        name = f"{library}:__version__"
        differences[library] = others(pkgutil.resolve_name(name), pkgutil.resolve_name, name)
    if listed := "; ".join(f"{name} {found}" for name, found in differences.items() if found):
        message = f"The cluster has other versions, so results may differ or tasks fail: {listed}."
        warn({}, "cluster-versions", message)
