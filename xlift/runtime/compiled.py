"""Compiles the kernels: serial, free of the GIL, and cached once per install."""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from xlift.errors import XliftError, log
from xlift.runtime.lock import file_lock

# Arithmetic may be fused, but NaN keeps its meaning and sums keep their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
BARE = {"_nrt": False}  # for code that allocates nothing, and so needs no reference counts
_loading = threading.Lock()
_njit: Any = numba.njit  # its annotations leave out options that it takes


def inner(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Mark a function that only kernels call. It is compiled into them, and cached with them."""
    decorate = _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS | options)
    return decorate(function) if function else decorate


def kernel(signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Mark a function that Python calls. It is loaded, or compiled, at its first call.

    A kernel has one signature, so no input can set off a second compilation. Numba notices
    edits to a kernel's own file alone: keep its inner functions in that file.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        loaded: list[Callable[..., Any]] = []

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if not loaded:
                with _loading:
                    if not loaded:
                        loaded.append(_load(function, signature, _OPTIONS | options))
            return loaded[0](*arguments)

        return call

    return decorate


def _load(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise XliftError(
            "Numba's compiler is switched off, and xlift's kernels cannot run without it. Unset "
            "NUMBA_DISABLE_JIT, or disable_jit in .numba_config.yaml, and start Python again."
        )
    decorate = _njit(no_cfunc_wrapper=True, **options)
    dispatcher = decorate(function)
    with event.install_listener("numba:compile", _CompileListener()):
        with _cache(dispatcher):
            try:
                dispatcher.compile(signature)
            except (AttributeError, EOFError, ImportError, pickle.UnpicklingError):
                # The cache is cut short, or names the types of another version: empty it.
                dispatcher.recompile()
                dispatcher.compile(signature)
        if not dispatcher.signatures:  # the cache failed before anything was compiled
            dispatcher = decorate(function)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@contextlib.contextmanager
def _cache(dispatcher: Any) -> Iterator[None]:
    """Turn the cache on, for one process at a time. A cache that fails stops nothing else."""
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):
        # With no writable folder anywhere, each process compiles for itself.
        yield
        return
    folder = Path(dispatcher.stats.cache_path)
    name = dispatcher.__name__
    with file_lock(folder / f"{name}.lock"):
        try:
            yield
        except OSError as error:
            _warn_no_cache(error.strerror or type(error).__name__)
            # Numba writes the index first, which may now point to the code of an older xlift.
            with contextlib.suppress(OSError):
                for index in folder.glob(f"*.{name}-*.nbi"):
                    index.unlink()


@functools.cache
def _warn_no_cache(cause: str) -> None:
    log.warning(
        "The cache of xlift's kernels cannot be used (%s), so each run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder of your own that has room.",
        cause,
    )


class _CompileListener(event.Listener):
    def on_start(self, _: Any) -> None:
        _warn_compiling()

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _warn_compiling() -> None:
    log.warning("Compiling xlift's kernels. This happens once per install.")
