"""Validation from the command line: of a record in files, or of the run in a store."""

import json
from typing import Any

import xarray as xr

from xlift import clusters
from xlift.data.cf import axes
from xlift.errors import XliftError
from xlift.io.output import Output
from xlift.io.store.store import Store, open_store
from xlift.model import Model
from xlift.model.resolving import resolved
from xlift.pipeline.progress import Progress
from xlift.pipeline.running import run_checked
from xlift.pipeline.source import Source
from xlift.settings import changed, groups, make
from xlift.stages import validation


def validate_input(
    paths: list[str],
    output: Output | None,
    given: dict[str, Any],
    cluster: str | None,
    progress: Progress,
) -> str:
    """Validate, write the results if asked, and return the verdicts."""
    if output:
        output.check()
    if len(paths) == 1 and Store.at(paths[0]).state():
        result = _of_store(paths[0], given, cluster, progress)
    else:
        source = Source(paths, None, progress)
        asked = make(given, validate=True)
        settings = resolved(asked, lambda: source.dataset(asked))
        array = axes.pick_variable(source.dataset(settings), settings.variable, settings.dim)
        with clusters.connect(cluster), progress.stage("Validating"):
            result = Model._of(array, settings, "validate")._ask("validate", settings)
    if output:
        with output.draft() as draft:
            result.to_netcdf(draft)
    return validation.summary(result)


def _of_store(
    store: str, given: dict[str, Any], cluster: str | None, progress: Progress
) -> xr.Dataset:
    state = open_store(store).attrs
    if others := sorted(given.keys() - set(groups.INTERVALS)):
        raise XliftError(f"A store is validated with its own settings. Drop {', '.join(others)}.")
    if given or "validation" not in state["groups"]:
        files = [file["name"] for file in state["input"]["files"]]
        settings = changed(state["settings"])
        if not files or '"<' in json.dumps(settings):  # as `describe` names arrays and functions
            raise XliftError(
                "This run was made from objects in memory, which the store does not hold. "
                "Repeat it with validate=True."
            )
        asked = make(settings | given | {"validate": True, "tail": state["settings"]["tail"]})
        run_checked(files, store, asked, cluster, False, None, progress)
    return open_store(store)["validation"].to_dataset().compute()
