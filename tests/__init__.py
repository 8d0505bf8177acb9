"""Helpers that the tests share."""

import dask


def never_computes():
    """A context in which any Dask computation fails."""

    def refuse(*_, **__):
        raise AssertionError("Dask computed something")

    return dask.config.set(scheduler=refuse)
