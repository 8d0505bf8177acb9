"""What each lifting method allows and assumes, as far as that matters before anything is fitted.

The settings read this table, so it imports nothing heavy.
"""

from typing import NamedTuple


class Traits(NamedTuple):
    parents: str  # the default of the setting `parents`
    pools_tails: bool  # whether cells share their tails, unless `pool` says otherwise
    takes_physical_risk: bool
    takes_companions: bool
    needs_lattice: bool  # to make scenarios
    constant_theta: bool  # whether it takes the extremal coefficient as the same at every level
    # For the report: "The events were brought to that rarity, ..." and "A scenario is from ...".
    lifted_how: str
    scenarios_from: str


TRAITS = {
    "conditional": Traits(
        parents="wide",
        pools_tails=True,
        takes_physical_risk=True,
        takes_companions=True,
        needs_lattice=False,
        constant_theta=False,
        lifted_how="growing as the record’s own maps do from weak days to strong ones",
        scenarios_from="one of the record’s {n_parents} most extreme events, lifted likewise",
    ),
    "pareto": Traits(
        parents="events",
        pools_tails=False,
        takes_physical_risk=False,
        takes_companions=False,
        needs_lattice=True,
        constant_theta=True,
        lifted_how="with the pattern kept",
        scenarios_from="the lifted events",
    ),
}
