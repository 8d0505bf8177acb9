"""Direct Sampling (Mariethoz, Renard and Straubhaar, 2010) of fields and episodes on a lattice."""

from xlift.core.options import Sampling
from xlift.core.sampling.sampler import Sampler
from xlift.core.sampling.scores import copied_share, variogram

__all__ = ["Sampler", "Sampling", "copied_share", "variogram"]
