import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from xlift.runtime.quiet import ignoring_warnings


def test_only_the_chosen_warnings_of_this_thread_are_ignored():
    with pytest.warns(Warning, match="heard") as caught, ThreadPoolExecutor(1) as other:  # noqa: PT031
        with ignoring_warnings(UserWarning, "gl.ph"):
            warnings.warn("glyph", stacklevel=1)
            warnings.warn("heard", stacklevel=1)
            other.submit(warnings.warn, "glyph, heard elsewhere").result()
        warnings.warn("glyph, heard afterwards", stacklevel=1)
    assert [str(w.message) for w in caught] == [
        "heard",
        "glyph, heard elsewhere",
        "glyph, heard afterwards",
    ]


def test_threads_that_leave_out_of_order_restore_the_filters():
    before = list(warnings.filters)
    first = ignoring_warnings()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with ignoring_warnings():
            other.submit(first.__exit__, None, None, None).result()
    assert warnings.filters == before
