"""Random streams that depend on the seed and an index alone, never on chunks or workers."""

import numpy as np

# Stores are extended with these streams: never renumber them.
STREAMS = {"event": 0, "realization": 1, "parents": 2, "strata": 3, "years": 4}


def generator(seed: int | None, stream: str, index: int) -> np.random.Generator:
    key = np.random.SeedSequence(seed, spawn_key=(STREAMS[stream], int(index)))
    return np.random.default_rng(key)
