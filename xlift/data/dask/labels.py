"""Reads the labels of a lazy array, which are small, without computing the array."""

import numpy as np
import xarray as xr

from xlift.data.dask.client import active_client


def read(labels: xr.Variable) -> np.ndarray:
    """A coordinate's values. Short of a cluster, a chunked one is read in this thread."""
    if labels.chunks and not active_client():
        return labels.data.compute(scheduler="synchronous")
    return labels.values
