"""Which reading settings reach each variable, where several are read together."""

import dataclasses
from collections.abc import Collection, Hashable
from typing import TypeVar

import xarray as xr

from xlift.data.cf import kinds, names
from xlift.data.time import accumulation
from xlift.data.time.daily import suits
from xlift.errors import XliftError, warn
from xlift.settings.reading import BY_VARIABLE, InputOptions, RecordOptions

Options = TypeVar("Options", bound=RecordOptions)


def settings_of_each(
    records: dict[Hashable, xr.DataArray], settings: InputOptions
) -> dict[Hashable, InputOptions]:
    """How each variable is read. A value that names none is for the main one, or those it suits."""
    if settings.variable:
        return {
            name: companion_settings(array, settings) if number else settings
            for number, (name, array) in enumerate(records.items())
        }
    rule = settings.of_variable("daily", None)
    suited = [
        name for name, array in records.items() if rule and suits(rule, str(name), array.attrs)
    ]
    sums = [
        name for name, array in records.items() if accumulation.accumulates(str(name), array.attrs)
    ]
    found = {}
    for name, array in records.items():
        daily = settings.of_variable("daily", name, unnamed=not suited or name in suited)
        if rule and not daily:
            warn(
                array.attrs,
                "no-effect",
                f"daily={rule!r} does not suit {name}, which follows its own kind. To apply it all "
                f"the same, name the variable: daily='{rule},{name}={rule}'.",
            )
        how = settings.of_variable("accumulation", name, unnamed=not sums or name in sums)
        found[name] = dataclasses.replace(settings, daily=daily, accumulation=how)
    return found


def companion_settings(array: xr.DataArray, settings: Options) -> Options:
    """How a companion is read: by the settings that name it, and else by its own kind."""
    name = str(array.name)
    suited = accumulation.accumulates(name, array.attrs)
    # A cold spell's wind is still the strongest of its day.
    is_wind = kinds.variable_kind(name, array.attrs) == "wind speed"
    return dataclasses.replace(
        settings,
        daily=settings.of_variable("daily", name, unnamed=False),
        accumulation=settings.of_variable("accumulation", name, unnamed=suited),
        given=settings.given - set(BY_VARIABLE),  # their names are checked with the main variable
        tail="upper" if is_wind else settings.tail,
    )


def require_known_variables(settings: RecordOptions, known: Collection[Hashable]) -> None:
    """A setting that is given by variable must name those that are read."""
    for setting in BY_VARIABLE:
        for name in settings.variables_in(setting) if setting in settings.given else ():
            if names.matching(name, known) not in known:
                raise XliftError(
                    f"{setting} names {name!r}, which is not among the variables that are read: "
                    f"{', '.join(map(str, known))}. Correct the name, or leave it out."
                )
