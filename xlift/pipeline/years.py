"""Writes synthetic years to a store, wave after wave. Each wave is a checkpoint.

The root attribute `years` has the length that is written along each growing dimension.
"""

import math
import shutil

import numpy as np
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from xlift.core.years.schedule import BATCH
from xlift.data.catalogues import YEARS
from xlift.data.dask import computing
from xlift.errors import XliftError, announce, log, remarks, unannounced
from xlift.io.store.store import Store
from xlift.pipeline.checkpoints import Checkpoints
from xlift.pipeline.progress import Progress
from xlift.settings import Settings
from xlift.stages.years.keeping import Keeping

GROUP = "years"
WAVE_TASKS = 200  # enough to keep a cluster busy between two checkpoints, in a small graph
LONGEST_WAVE = 1000  # years


def written(state: dict) -> int:
    """How many synthetic years a store holds."""
    return int(state.get(GROUP, {}).get(YEARS, 0)) if GROUP in state["groups"] else 0


def keep_years(
    years: xr.Dataset, keeping: Keeping, kept: Checkpoints, settings: Settings, progress: Progress
) -> None:
    """Bring the store up to all of some lazy years. What is already written is never touched."""
    store, state = kept.store, kept.state
    size, done = years.sizes[YEARS], written(state)
    n_tiles = math.prod(years[years.attrs["variable"]].data.numblocks[1:])
    wave = min(max(WAVE_TASKS // n_tiles, 1) * BATCH, LONGEST_WAVE)
    if done < size:
        _announce(store, size - done, keeping.bytes_a_year(years), settings)
    state["settings"] |= {"n_years": size, "keep_years": settings.keep_years}
    if done:  # an interrupted wave may have left rows that the root does not count
        kept.save()
        for dim, length in state[GROUP].items():
            store.truncate(GROUP, dim, length)
        store.replace_values(GROUP, keeping.of_the_whole(state[GROUP]))

    with progress.stage("Making the years"):
        while done < size:
            stop = min((done // wave + 1) * wave, size)
            with computing.watched(None), unannounced():
                part = keeping.of(years.isel({YEARS: slice(done, stop)}))
            added = {dim: part.sizes[dim] for dim in keeping.growing}
            if done:
                # The remarks on the first wave, which were announced, stand for all.
                part = part.assign_attrs(remarks([store.attrs(GROUP)]))
                for dim in (dim for dim, length in added.items() if length):
                    store.append(GROUP, part, dim)
                sizes = {dim: state[GROUP][dim] + length for dim, length in added.items()}
                store.replace_values(GROUP, keeping.of_the_whole(sizes))
                state[GROUP] = sizes
                kept.save()
            else:
                announce(remarks([years.attrs]), part.attrs)
                state[GROUP] = added
                kept.keep(GROUP, part, keeping.chunks(part))
            done = stop
            progress.update(done / size)


def _announce(store: Store, n_years: int, each: float, settings: Settings) -> None:
    """Say how much is to be written, and refuse what a disk has no room for."""
    needed = n_years * each
    log.info("%s synthetic years will take up to %s.", f"{n_years:,}", _spelled(needed))
    if not isinstance(store.fs, LocalFileSystem):
        return
    if needed > (free := shutil.disk_usage(store.path()).free):
        smaller = ", or keep less: keep_years='region' or 'means' with a region, or 'events'"
        advice = smaller if settings.keep_years == "fields" else ""
        raise XliftError(
            f"{n_years:,} synthetic years take up to {_spelled(needed)}, and the disk of {store} "
            f"has {_spelled(free)} free. Ask for fewer{advice}."
        )


def _spelled(n_bytes: float) -> str:
    """A size in the unit that suits it.

    >>> _spelled(48.3e9), _spelled(2000)
    ('48.3 GB', '2 kB')
    """
    power = int(np.clip(math.log10(max(n_bytes, 1)) // 3, 1, 5))
    return f"{n_bytes / 1000**power:.3g} {'kMGTP'[power - 1]}B"
