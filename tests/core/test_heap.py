"""A worker's allocator, as Dask sets it up."""

import os
import platform
import subprocess
import sys

import dask
import distributed  # noqa: F401 (which adds its settings to Dask's)
import pytest

from xlift.core import heap

FAULTS = """
import resource
from xlift.core import heap

heap.reuse()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(100):
    bytearray(b"x") * 2**20
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_memory_is_used_again_unless_the_user_has_said_otherwise():
    def page_faults(threshold):
        env = os.environ | {"MALLOC_TRIM_THRESHOLD_": str(threshold)}
        return int(subprocess.check_output([sys.executable, "-c", FAULTS], env=env))

    dasks = dask.config.get("distributed.nanny.pre-spawn-environ")["MALLOC_TRIM_THRESHOLD_"]
    assert str(dasks) == heap.DASKS_DEFAULT
    assert page_faults(dasks) < page_faults(0) / 20
