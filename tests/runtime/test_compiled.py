"""Kernels start cold from many threads and processes, and wherever xlift is installed."""

import errno
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from xlift.errors import XliftError
from xlift.runtime.compiled import kernel

MODULE = """
from xlift.runtime.compiled import inner
from xlift.runtime.compiled import kernel

@inner
def double(x):
    return 2 * x

@kernel("i8(i8)")
def quadruple(x):
    return double(double(x))
"""
SCRIPT = """
import logging
from concurrent.futures import ThreadPoolExecutor
from tiny import quadruple

logging.basicConfig()
with ThreadPoolExecutor(4) as pool:
    print(sum(pool.map(quadruple, range(4))))
"""


@pytest.fixture
def install(tmp_path):
    (tmp_path / "tiny.py").write_text(MODULE)
    return tmp_path


def compilations(install, n_processes=1, **variables):
    """Run the kernel in new processes at once, and count those that had to compile it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=install, env=environment, **pipes)
        for _ in range(n_processes)
    ]
    results = [process.communicate(timeout=120) for process in processes]
    assert [out for out, _ in results] == ["24\n"] * n_processes, results
    return sum(errors.count("Compiling") for _, errors in results)


@pytest.mark.long
def test_one_of_several_cold_processes_compiles_and_says_so(install):
    assert compilations(install, 3) == 1


@pytest.mark.long
def test_a_damaged_cache_is_filled_again(install):
    compilations(install)
    (index,) = install.glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:-20])
    assert [compilations(install), compilations(install)] == [1, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache the Linux way")
@pytest.mark.parametrize(("home", "expected"), [("home", [1, 0]), ("__pycache__/home", [1, 1])])
@pytest.mark.long
def test_a_read_only_install_uses_the_users_cache_or_none(install, home, expected):
    # A file in the folder's place stops root as well, which permissions would not.
    (install / "__pycache__").touch()
    variables = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(install / home))
    assert [compilations(install, **variables) for _ in expected] == expected


@pytest.mark.parametrize("step", ["_load_index", "_save_data"])
def test_a_cache_that_fails_stops_nothing_and_keeps_no_index(tmp_path, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    def triple(x):
        return 3 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(IndexDataCacheFile, step, fail)
    assert kernel("i8(i8)")(triple)(5) == 15
    assert list(tmp_path.iterdir())
    assert not list(tmp_path.rglob("*.nbi"))


@kernel("b1(f8[::1])")
def starts_with_nan(values):
    return values[0] != values[0]


def test_nan_keeps_its_meaning_and_other_types_compile_nothing():
    assert starts_with_nan(np.array([np.nan]))
    assert not starts_with_nan(np.zeros(1))
    with pytest.raises(TypeError, match="No matching definition"):
        starts_with_nan(np.zeros(1, np.float32))


def test_without_the_compiler_a_kernel_says_what_to_unset(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(XliftError, match="Unset NUMBA_DISABLE_JIT"):
        kernel("f8(f8)")(lambda x: x)(1.0)
