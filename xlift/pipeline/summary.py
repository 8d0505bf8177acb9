"""A few lines on what a store holds."""

import os

import numpy as np

from xlift.errors import printable, remarks, significant
from xlift.io.store.store import Store
from xlift.pipeline import years
from xlift.settings.spelling import spelled
from xlift.stages import validation


def summary(place: str | os.PathLike[str], *, brief: bool = False) -> str:
    """What was asked, what is there, and whether the run is complete.

    With `brief`, warnings are only counted, for when they have just been shown.
    """
    store = Store.at(place)
    state = store.require_state()
    settings = state["settings"]
    groups = state["groups"]
    files = state["input"]["files"]
    done = sum(stop - start for start, stop in state["realizations"])
    rows = {
        "store": f"{store} (made by xlift {state['xlift_version']})",
        "status": "complete" if state["complete"] else "UNFINISHED: repeat its command to carry on",
        "input": files[0]["name"] + f" and {len(files) - 1} more" * (len(files) > 1)
        if files
        else "an xarray object",
        "groups": ", ".join(groups) or "none yet",
    }
    for name in "months", "years", "trend", "date", "climate":
        if settings[name] is not None:
            rows[name] = spelled(name, settings[name])
    if "margins" in groups:
        scale = store.array("margins/scale")[...]
        estimator = store.attrs("margins")["estimator"]
        fitted = f"{np.count_nonzero(~np.isnan(scale)):,} of {scale.size:,} cells"
        tail = "both tails" if settings["tail"] == "both" else f"{settings['tail']} tail"
        rows["margins"] = f"{settings['variable']}, {tail}, {estimator}, {fitted}"
    if "risk" in groups:
        risk = store.attrs("risk")
        unit = store.attrs("risk/return_period")["units"]
        counted = f"{risk['days_observed']:,} " + (
            f"days, {risk['days_per_year']:g} a year" if unit == "years" else unit
        )
        rows["risk"] = (
            f"{risk['risk']}, over {counted}; extremal coefficient "
            f"{risk['extremal_coefficient']:.3g}"
        )
        rows["lifting"] = settings["lifting"]
        rows["counting"] = risk.get("counting", "days")
    for group in "events", "lifted", "scenarios":
        if group not in groups:
            continue
        rows[group] = f"{store.array(f'{group}/uniform').shape[0]:,}"
        if group == "scenarios" and not state["complete"]:
            rows[group] = f"{done:,} of {settings['n_realizations']:,} written"
        elif settings["method"] != "naive":
            periods = store.array(f"{group}/return_period")
            rows[group] += f", return period {_span(periods[...])} {periods.attrs['units']}"
            if settings.get("risk_scale") == "physical":
                levels = store.array(f"{group}/risk")
                level = _span(levels[...])
                about = levels.attrs
                rows[group] += f", {about['long_name']} {level} {about.get('units', '')}".rstrip()
    if "years" in groups:
        done = years.written(state)
        count = f"{done:,}" if state["complete"] else f"{done:,} of {settings['n_years']:,}"
        rows["synthetic"] = f"{count} years, of which it keeps the {settings['keep_years']}"
    if state.get("holds") == "model":
        rows["input"] = "none: this is a saved model"
    rows["seed"] = str(settings["seed"])
    warnings = state["warnings"]
    if not state["complete"]:  # the root gathers them only at the end
        warnings = remarks(map(store.attrs, groups)).get("xlift_warnings", "").splitlines()
    lines = list(rows.items())
    if "validation" in groups:
        verdicts = validation.summary(store.read("validation", chunked=False))
        lines += [("validation", verdict) for verdict in verdicts.splitlines()]
    if not brief:
        lines += [("warning", text) for text in warnings]
    elif warnings:
        lines.append(("warnings", f"{len(warnings)}, which xlift info lists"))
    return "\n".join(f"{name:<10} {printable(text)}" for name, text in lines)


def _span(values: np.ndarray) -> str:
    low, high = map(significant, (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
