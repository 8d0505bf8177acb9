"""The allocator of a worker, as Dask sets it up, and that of the command."""

import os
import platform
import subprocess
import sys

import dask
import distributed  # noqa: F401 (which adds its settings to Dask's)
import pytest

from xlift.runtime import heap

FAULTS = """
import resource
from xlift.runtime import heap

heap.{call}()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(100):
    held = [bytearray(b"x") * 2**20 for _ in range(4)]
    del held
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")


def page_faults(call, threshold=None):
    env = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    env |= {} if threshold is None else {"MALLOC_TRIM_THRESHOLD_": str(threshold)}
    return int(subprocess.check_output([sys.executable, "-c", FAULTS.format(call=call)], env=env))


def test_a_worker_uses_memory_again_unless_the_user_has_said_otherwise():
    dasks = dask.config.get("distributed.nanny.pre-spawn-environ")["MALLOC_TRIM_THRESHOLD_"]
    assert str(dasks) == heap.DASKS_DEFAULT
    assert page_faults("reuse", dasks) < page_faults("reuse", 0) / 20


def test_so_does_the_command_but_not_a_program_that_only_imports_xlift():
    others = page_faults("reuse_all", 0), page_faults("reuse")
    assert page_faults("reuse_all") < min(others) / 20
