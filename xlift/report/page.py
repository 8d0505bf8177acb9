"""The report: one HTML page on a finished run."""

import os
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from xlift.core.risk.named import RISKS
from xlift.errors import words_of
from xlift.io.export.results import Result, as_run
from xlift.io.output import Output
from xlift.io.sources import safe_name
from xlift.report import contents, gallery, style
from xlift.report.command import Command
from xlift.report.facts import Facts
from xlift.report.status import OF_YEARS, Status

MARK = b'<meta name="generator" content="xlift'


def write_report(
    store: Result,
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write one self-contained page on a run: what was asked, what came out, how far to trust it.

    Parameters
    ----------
    store : str, path, DataTree or Dataset
        A finished run or a saved model, opened or not. What `simulate`, `lift`, `events` or
        `naive_resample` returned gives a shorter page: it holds neither the fit nor the settings.
    output : str or path
        The page: a path or an fsspec URL. It replaces an earlier report, or an empty file.
    overwrite : bool, default False
        Whether to replace any other file.
    storage_options : dict, optional
        For fsspec, on the store and the output where they are URLs. They are never shown.

    Returns
    -------
    None

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> _ = xlift.run(record, "heat.zarr", return_period=20, n_realizations=3)
    >>> xlift.write_report("heat.zarr", "heat.html")
    """
    run, target = (
        as_run(store, storage_options),
        Output(output, overwrite, storage_options, is_report),
    )
    target.check()
    page = render(Facts.of(run), safe_name(run.encoding.get("source", "OUTPUT.zarr")))
    with target.draft() as draft:
        draft.write_bytes(page.encode(errors="replace"))


def is_report(output: Output) -> bool:
    return MARK in output.head(512)


def render(facts: Facts, store: str) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("xlift.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"number": style.number, "period": style.period}
    templates.filters |= {"count": _count, "value": _value, "span": _span}
    templates.filters |= {"words": words_of, "units": style.units}
    return templates.get_template("page.html" if facts.is_run else "result.html").render(
        run=facts,
        risks=RISKS,
        of_years=OF_YEARS,
        store=store,
        central=contents.central,
        asked=facts.settings,
        name=facts.fit["variable"],
        naive=facts.settings["method"] == "naive",
        command=Command.of(facts.state, store) if facts.is_run else None,
        status=Status.of(facts) if "risk" in facts.groups else None,
        pictures=gallery.pictures(facts),
    )


def _count(n: int, noun: str = "") -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}" if noun else f"{n:,}"


def _value(value: float) -> str:
    """A value of the variable, with the tenths that a temperature in kelvin needs."""
    return style.number(value, 3 + (abs(value) >= 100))


def _span(values: np.ndarray, unit: str = "") -> str:
    """From the smallest to the largest: of values, or, with a unit, of return periods."""
    ends = np.nanmin(values), np.nanmax(values)
    words = [style.period(end, "").strip() if unit else _value(end) for end in ends]
    return " to ".join(dict.fromkeys(words)) + f" {unit}" * bool(unit)
