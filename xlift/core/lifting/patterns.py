"""New fields from one lifted event: its patterns are resampled, and laid on the geography.

Resampling whole scores would carry a site's heat away from the site, and a coast's mildness inland.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xlift.core.lifting.growth import Growth
from xlift.core.sampling import postprocess
from xlift.core.sampling.resampler import FADE, Draw, Resampler

OFFSET = 100.0  # the sampler compares -log(-U), which a pattern plus this is taken for


class Image(NamedTuple):
    """One variable of the lifted event, in normal scores (day, cell)."""

    scores: np.ndarray
    steep: np.ndarray  # as it shows its steps
    has_dry: bool


class Patterns:
    def __init__(self, resampler: Resampler, growths: Sequence[Growth], filled: np.ndarray) -> None:
        """`filled` says, for each variable, which cells have data."""
        self._resampler, self._heres, self.theres = resampler, list[Growth](), list[Growth]()
        for here, own in zip(growths, filled, strict=True):
            cells, away = resampler.nearest(own)
            if away[resampler.active].any():
                # Off the data, what is usual in a cell is unknown, and is resampled with the rest.
                here = dataclasses.replace(here, usual=np.zeros_like(here.usual))
            self._heres.append(here)
            self.theres.append(here.at(cells, np.exp(-away / FADE), own))
        active = np.broadcast_to(resampler.active, self.theres[0].usual.shape)
        self._pairs = postprocess.neighbours(resampler.target, active)
        self._sampler = functools.lru_cache(4)(self._prepared)  # for events with the same holes

    def draw(
        self,
        images: Sequence[Image],
        risk: float,
        known: np.ndarray | None,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A field (layer, cell) at the score `risk`, and the sources of its main variable.

        One event has too few places that match in several variables at once: a search for them
        gives a copy or noise. So the part of a companion that the variables before it explain
        follows their new patterns, and only the rest is resampled.
        """
        (main, *others), here, there = images, self._heres[0], self.theres[0]
        draw, own = self._sampler(np.isnan(main.scores).tobytes())
        old = [here.pattern(main.scores, risk)]
        fixed, given = None, None
        if known is not None:
            fixed, given = _posing(there.pattern(known, risk)), ~np.isnan(known)
        drawn, source = draw(_posing(old[0])[None], rng, fixed)
        field = there.field(_unposed(drawn), risk)
        fields = [postprocess.retouched(field, self._pairs, main.scores, main.steep, own, given)]
        new = [there.pattern(fields[0], risk)]

        for image, here, there in zip(others, self._heres[1:], self.theres[1:], strict=True):
            draw, own = self._sampler(np.isnan(image.scores).tobytes())
            pattern = here.pattern(image.scores, risk)
            was, now = _explained(pattern, old, new, here.adjoining)
            rest = _unposed(draw(_posing(pattern - was)[None], rng, None)[0])
            if image.has_dry:  # where it rains must be held to the event, though it loosens the tie
                field = there.field(rest + now, risk)
                field = postprocess.retouched(field, self._pairs, image.scores, image.steep, own)
            else:
                steep = (pattern - was) * _steepening(pattern, here.pattern(image.steep, risk), own)
                rest = postprocess.retouched(rest, self._pairs, pattern - was, steep, own)
                field = there.field(rest + now, risk)
            fields.append(field)
            old.append(pattern)
            new.append(there.pattern(field, risk))
        return np.vstack(fields), source

    def _prepared(self, holes: bytes) -> tuple[Draw, list[postprocess.Pairs]]:
        absent = np.frombuffer(holes, bool).reshape(self._heres[0].usual.shape)
        draw = self._resampler.prepare(np.where(absent, np.nan, 0)[None])
        return draw, postprocess.neighbours(self._resampler.training, ~absent)


def _explained(
    pattern: np.ndarray, old: list[np.ndarray], new: list[np.ndarray], adjoining: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part of a pattern that some old ones explain, and what it is with the new ones."""
    centres = [np.nanmean(each) for each in old]
    before, after = (np.nan_to_num(np.stack(each, axis=-1) - centres) for each in (old, new))
    # Steps between neighbours tell the slopes far better than a smooth field's few hills do.
    x, y = (values[:, adjoining[0]] - values[:, adjoining[1]] for values in (before, pattern))
    slopes = np.linalg.lstsq(x[~np.isnan(y)], y[~np.isnan(y)])[0]
    return before @ slopes, after @ slopes


def _steepening(pattern: np.ndarray, steep: np.ndarray, pairs: list[postprocess.Pairs]) -> float:
    own, wanted = (
        sum(np.abs(each.take(a) - each.take(b)).sum() for a, b in pairs)
        for each in (pattern, steep)
    )
    return wanted / own if own else 1.0


def _posing(pattern: np.ndarray) -> np.ndarray:
    return -np.exp(-OFFSET - np.clip(pattern, 1 - OFFSET, OFFSET))


def _unposed(uniform: np.ndarray) -> np.ndarray:
    return -np.log(-uniform) - OFFSET
