"""A fit in a few lines, as a notebook shows it."""

import numpy as np

from xlift.errors import code_of, kept, significant
from xlift.model.fit import Fit


def described(fit: Fit) -> str:
    margins, risk_model = fit.margins.computed(), fit.risk_model
    attrs, unit = risk_model.series.attrs, risk_model.unit
    units = margins.variable_attrs.get("units", "")
    length = f"{attrs['days_observed']:,} {unit}"
    if unit == "years":
        length = (
            f"{significant(risk_model.distribution.years)} years of {attrs['days_per_year']:g} days"
        )
    design = margins.design
    varying = [f"{design.harmonics} harmonics"] * bool(design.harmonics)
    varying += ["a trend"] * (design.trend != "none")
    ends = "both tails" if margins.tail == "both" else f"{margins.tail} tail"
    days = "one day" if risk_model.duration == 1 else f"{risk_model.duration} days"
    scale = "values" if attrs.get("risk_scale") == "physical" else "scores"
    codes = dict.fromkeys(code_of(line) or "other" for line in kept(attrs, "warnings"))
    rows = {
        "record": f"{length}, on {int(margins.fitted.sum()):,} fitted cells ({margins.space})",
        "companions": ", ".join(each.variable for each in fit.all_margins.each[1:]),
        "margins": ", ".join([ends, f"{margins.attrs['estimator']} estimator", *varying]),
        "  threshold": f"{_span(margins.arrays['threshold'])} {units}",
        "  scale": f"{_span(margins.arrays['scale'])} {units}",
        "  shape": _span(margins.arrays["shape"]),
        "risk": f"{attrs['risk']} of the {scale}, over {days}",
        "  θ": f"{attrs['extremal_coefficient']:.3g}",
        "lifting": fit.settings.lifting,
        "warnings": ", ".join(codes),
    }
    lines = [f"{name:<12} {text}".rstrip() for name, text in rows.items() if text]
    return "\n".join([f"<xlift.Model of {margins.variable}>", *lines])


def _span(values: np.ndarray) -> str:
    low, high = map(significant, (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"
