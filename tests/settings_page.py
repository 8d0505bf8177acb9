"""Writes docs/settings.md from the table of settings: `python -m tests.settings_page`."""

import itertools
from pathlib import Path

from xlift.settings import TABLE

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
TITLES = {
    "input": "Reading files",
    "record": "The record",
    "replicates": "The record",
    "margins": "Margins",
    "fitted": "Margins",
    "risk": "Risk",
    "events": "Events",
    "lifting": "The target",
    "climate": "The target",
    "random": "Resampling",
    "sampling": "Resampling",
    "conditioning": "Resampling",
    "scenarios": "Resampling",
    "naive": "Resampling",
    "intervals": "Intervals",
    "run": "A run",
}
OPENING = """# Settings

A setting has one name: `n_events` in Python and in a settings file, `--n-events` as a flag.
`xlift run` takes them all, and each [method](api.md) takes those that bear on it.
Arguments of a single function, such as `field` or `format`, are described with that function.
"""


def page():
    lines = [OPENING]
    for title, fields in itertools.groupby(TABLE.values(), lambda f: TITLES[f.metadata["group"]]):
        lines += [f"## {title}\n", "| setting | default | meaning |", "|---|---|---|"]
        for field in fields:
            default = "" if field.default is None else f"`{field.default}`"
            lines.append(f"| `{field.name}` | {default} | {field.metadata['help']} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
