"""Lets a process use its freed memory again, where glibc would hand it back to the system.

Each new array must otherwise be paged in, which takes longer than the arithmetic on it. Dask starts
its workers with a setting that does this to every array over 128 kB.
"""

import contextlib
import ctypes
import functools
import os

DASKS_DEFAULT = "65536"
M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3  # as in glibc's malloc.h
# Bytes: of free memory that is kept, of what is asked for ahead, and of the largest array there.
WORKER = {M_TRIM_THRESHOLD: 2**25, M_MMAP_THRESHOLD: 2**22}
COMMAND = {M_TRIM_THRESHOLD: 2**27, M_TOP_PAD: 2**25, M_MMAP_THRESHOLD: 2**25}


@functools.cache
def reuse() -> None:
    """On a Dask worker. Any other setting is the user's own, and stays."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == DASKS_DEFAULT:
        _set(WORKER)


def reuse_all() -> None:
    """In a process that is xlift's own, and ends with its work."""
    if not any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        _set(COMMAND)


def _set(options: dict[int, int]) -> None:
    with contextlib.suppress(AttributeError, OSError, TypeError):  # where there is no glibc
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
