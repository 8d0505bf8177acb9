"""A logarithm and an exponential without branches, so that loops over them fill vector registers.

The C library's take one number at a time, and are several times slower in such a loop. Numba's
cache does not watch this file: after an edit, touch those that import it.
"""

import math
from typing import Any

import numpy as np

from xlift.runtime.compiled import inner

_real: Any = np.float64
_whole: Any = np.int64
_FRACTION = (1 << 52) - 1
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Added to a small whole number, this leaves that number in the low bits.
_SHIFT = 1.5 * 2**52
_SHIFT_BITS = int(np.float64(_SHIFT).view(np.int64))
_LOG_TWO = math.log(2)
_PAIRS = tuple((2 / n, 2 / (n + 2)) for n in range(17, 0, -4))  # of the series of 2·atanh(s)
_FACTORIAL = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@inner(forceinline=True)
def log(x: float) -> float:
    """Of a finite number above 1e-307, to 1e-15 of the result."""
    above = _real(x).view(np.int64) - _ROOT_HALF
    power = _whole((above >> 52) + _SHIFT_BITS).view(np.float64) - _SHIFT
    rest = _whole((above & _FRACTION) + _ROOT_HALF).view(np.float64)  # from √½ to √2
    s, first, second = (rest - 1) / (rest + 1), 0.0, 0.0
    for a, b in _PAIRS:  # two short chains of products run side by side
        first, second = first * s**4 + a, second * s**4 + b
    return power * _LOG_TWO + s * (first + s * s * second)


@inner(forceinline=True)
def exp(x: float) -> float:
    """Of a number up to 700, to 1e-13 of the result. Under -700 it stays at that of -700."""
    x = x if x > -700 else -700.0
    shifted = x * (1 / _LOG_TWO) + _SHIFT
    rest, series = x - (shifted - _SHIFT) * _LOG_TWO, 0.0
    for coefficient in _FACTORIAL:
        series = series * rest + coefficient
    power = _real(shifted).view(np.int64) - _SHIFT_BITS
    return series * _whole((power + 1023) << 52).view(np.float64)
