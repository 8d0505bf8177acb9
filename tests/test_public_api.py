"""Programs written against a release must keep working: see public_api.txt."""

import inspect
from pathlib import Path

import click

import xlift
from xlift.accessor import Extremes
from xlift.cli import main
from xlift.settings import TABLE

PINNED = Path(__file__).with_name("public_api.txt")


def callables():
    for prefix, owner, names in [
        ("xlift", xlift, xlift.__all__),
        ("xlift.plot", xlift.plot, xlift.plot.__all__),
        ("extremes", Extremes, [name for name in vars(Extremes) if not name.startswith("_")]),
        ("model", xlift.Model, [name for name in vars(xlift.Model) if not name.startswith("_")]),
    ]:
        for name in names:
            yield f"{prefix}.{name}", getattr(owner, name)


def surface():
    """One line for each name, argument, default and flag."""
    lines = {f"setting {name} = {field.default!r}" for name, field in TABLE.items()}
    for name, value in callables():
        lines.add(name)
        parameters = (
            inspect.signature(value).parameters.values() if inspect.isfunction(value) else ()
        )
        for position, parameter in enumerate(parameters):
            place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            lines.add(f"{name}({place}{parameter.name}{default})")
    for name, command in main.commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                lines.add(
                    f"$ xlift {name} "
                    f"{flag if isinstance(parameter, click.Option) else flag.upper()}"
                )
    return lines


def test_nothing_public_is_gone_or_changed():
    assert sorted(set(PINNED.read_text().splitlines()) - surface()) == []


def test_everything_public_is_pinned():
    assert sorted(surface() - set(PINNED.read_text().splitlines())) == []
