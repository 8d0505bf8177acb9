"""The settings that each public function takes, and the order in which help lists them."""

import dataclasses

from xlift.settings import reading, table


def own(*groups: type) -> tuple[str, ...]:
    """The settings that some groups add to their bases."""
    return tuple(name for group in groups for name in vars(group)["__annotations__"])


EVERYTHING = own(
    reading.InputOptions, reading.RecordOptions, table.MarginOptions, table.RiskOptions,
    table.EventOptions, table.TargetOptions, table.ClimateOptions, table.SeedOptions,
    table.SamplingOptions, table.ScenarioOptions, table.YearOptions, table.IntervalOptions,
    table.Settings,
)  # fmt: skip
INPUT, CLIMATE = own(reading.InputOptions), own(table.ClimateOptions)
INTERVALS = own(table.IntervalOptions)
FITTING = tuple(name for name in own(table.MarginOptions) if name != "margins")
FIT = (*own(reading.RecordOptions), *FITTING)
RISK = (*FIT, "margins", *own(table.RiskOptions))
FIXED = (*RISK, "bulk_probability")  # in a fitted model
EVENTS = (*RISK, "n_events", "min_return_period", "separation")
LIFT = (*EVENTS, *own(table.TargetOptions), *CLIMATE, "seed")
SEARCH = (*(field.name for field in dataclasses.fields(table.Sampling)), "covariates")
RESAMPLING = (*SEARCH, "seed", "n_realizations", "support", "keep_sources", "conditioning")

# By the name of their type in keywords.py.
TAKEN = {
    "OpenData": (*INPUT, "tail", "daily", "accumulation", "days_per_year", "dim", "member"),
    "Backtransform": ("margins", "tail", *CLIMATE, "days_per_year"),
    "Resample": ("dim", *RESAMPLING),
    "Fit": FIT,
    "Standardize": (*FIT, "margins", *CLIMATE),
    "NaiveResample": (*FIT, "margins", *SEARCH, "seed", "n_realizations", "ranks"),
    "ReturnLevel": (*FIT, "margins", *CLIMATE, *INTERVALS, "seed"),
    "ExtremalCoefficient": (*RISK, *INTERVALS, "seed"),
    "ReturnPeriod": (*RISK, *CLIMATE, *INTERVALS, "seed"),
    "ProbabilityRatio": (*RISK, *INTERVALS, "seed"),
    "Events": EVENTS,
    "Lift": LIFT,
    "Validate": (*LIFT, *SEARCH, "parents", "adjust", "n_years", *INTERVALS),
    "Simulate": (*LIFT, *RESAMPLING, "parents", *own(table.ScenarioOptions)),
    "SimulateYears": (*FIT, "margins", "companions", "n_years", *CLIMATE, "seed"),
    "Run": EVERYTHING,
    "Model": (*FIXED, *own(table.EventOptions), *CLIMATE),
}
# A model's methods take what the accessor's do, but for what was settled when it was fitted.
TAKEN |= {
    f"Model{name}": tuple(setting for setting in TAKEN[name] if setting not in FIXED)
    for name in (
        "Standardize", "NaiveResample", "ReturnLevel", "ExtremalCoefficient", "ReturnPeriod",
        "Events", "Lift", "Validate", "Simulate", "SimulateYears", "ProbabilityRatio",
    )
}  # fmt: skip

COMMONEST = (
    "return_period", "n_realizations", "n_years", "seed", "variable", "months", "years", "margins",
    "risk", "region", "duration", "tail",
)  # fmt: skip
