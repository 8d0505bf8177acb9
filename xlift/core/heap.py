"""Lets a Dask worker use its freed memory again.

Dask starts workers with a setting that makes glibc hand every array over 128 kB back to the system
at once. Each new one must then be paged in, which takes longer than the arithmetic on it.
"""

import contextlib
import ctypes
import functools
import os

DASKS_DEFAULT = "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # as in glibc's malloc.h
KEPT, REUSED = 2**25, 2**22  # bytes: of free memory in all, and of the largest array made in it


@functools.cache
def reuse() -> None:
    """Any other setting is the user's own, and stays."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == DASKS_DEFAULT:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # where there is no glibc
            set_option = ctypes.CDLL(None).mallopt
            set_option(M_TRIM_THRESHOLD, KEPT)
            set_option(M_MMAP_THRESHOLD, REUSED)
