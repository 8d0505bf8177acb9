"""Gives a resampled residual the record's own large-scale structure.

Direct Sampling copies local patterns to wherever they fit. It knows nothing of which places vary
together, so its fields spread their variance over patterns that the record seldom shows. The
empirical orthogonal functions (EOFs) of the observed residuals do know that. A draw e is split into
its parts e_b in a few bands of EOFs, and in the rest, and each is given its parent's variance:

    e' = mean(e) + Σ_b e_b · |parent_b| / |e_b|

Within a band the draw keeps its own coefficients, so it is no copy of the parent.
"""

import numpy as np

BANDS = 8, 32  # the EOFs at which each band ends; a first choice, which was not tuned
FIELDS_PER_EOF = 4  # with fewer, the EOFs would describe the sample and not the climate


def leading_eofs(residuals: np.ndarray) -> np.ndarray:
    """The orthonormal (eof, cell) of residuals (field, day, cell), each less its spatial mean."""
    # One day of each episode, in turn, since its days are much alike.
    each = np.arange(len(residuals))
    fields = _centred(residuals[each, each % residuals.shape[1]])
    n_cells = np.count_nonzero(fields.any(axis=0))
    count = min(BANDS[-1], len(fields) // FIELDS_PER_EOF, n_cells // FIELDS_PER_EOF)
    variances, weights = np.linalg.eigh(fields @ fields.T)
    leading = np.flatnonzero(variances > 1e-9 * variances[-1] + 1e-20)[::-1][:count]
    eofs = weights[:, leading].T @ fields / np.sqrt(variances[leading])[:, None]
    # A sign and a precision that no linear algebra library's rounding changes.
    largest = np.take_along_axis(eofs, np.abs(eofs).argmax(axis=1, keepdims=True), axis=1)
    return (eofs * np.sign(largest)).astype(np.float32)


def with_spectrum_of(parent: np.ndarray, drawn: np.ndarray, eofs: np.ndarray) -> np.ndarray:
    """e' of the equation above. Both fields are (day, cell), and either may have gaps."""
    result = drawn - _centred(drawn)  # each day's mean, and the gaps
    for wanted, part in zip(_bands(parent, eofs), _bands(drawn, eofs), strict=True):
        have = (part**2).sum() / np.count_nonzero(~np.isnan(drawn))
        need = (wanted**2).sum() / np.count_nonzero(~np.isnan(parent))
        result += part * np.sqrt(need / have if have > 1e-20 else 1)
    return result


def _bands(field: np.ndarray, eofs: np.ndarray) -> list[np.ndarray]:
    centred = _centred(field)
    # BLAS's sums would depend on its threads.
    parts = [
        np.einsum("dk,kc->dc", np.einsum("dc,kc->dk", centred, band), band)
        for band in np.split(eofs, BANDS[:-1])
    ]
    bands = [*parts, centred - sum(parts)]
    return [np.where(np.isnan(field), 0, band) for band in bands]


def _centred(fields: np.ndarray) -> np.ndarray:
    """Less each field's mean, and 0 in its gaps."""
    present = ~np.isnan(fields)
    total = fields.sum(axis=-1, where=present, keepdims=True)
    return np.where(present, fields - total / np.maximum(present.sum(axis=-1, keepdims=True), 1), 0)
