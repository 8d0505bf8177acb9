"""The environment in which a worker that xlift starts uses its freed memory again.

Dask has glibc hand back every array over 128 kB at once, so each new one must be paged in, which
takes longer than the arithmetic on it. No running process is ever retuned.
"""

import os

DASKS_DEFAULT = "65536"  # of MALLOC_TRIM_THRESHOLD_
# Bytes: of free memory that is kept, and of the largest array that is taken from it.
WORKER = {"MALLOC_TRIM_THRESHOLD_": str(2**25), "MALLOC_MMAP_THRESHOLD_": str(2**22)}


def worker_environment(dasks_threshold: object) -> dict[str, str]:
    """The variables to add; none if the user has tuned the allocator, here or through Dask."""
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    return {} if tuned or str(dasks_threshold) != DASKS_DEFAULT else WORKER
