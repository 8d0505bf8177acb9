"""The codes of warnings and notes about settings, stores and clusters."""

CODES = {
    "cluster-versions": "The cluster has other versions of Python or of a library.",
    "inherited-lifting": "A store of format 1 goes on with the paper's lifting.",
    "no-effect": "A setting was given that has nothing to do.",
    "no-lattice": "The paper's resampling needs a lattice, so the store has no scenarios.",
    "pair-not-range": "Two months or years were given where a range may have been meant.",
}
