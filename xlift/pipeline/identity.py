"""What makes two runs the same run: their settings and their input."""

import json
from typing import Any

from xlift.data.cf.names import normal
from xlift.io.read.references import FIELDS
from xlift.io.sources import safe_name
from xlift.settings import TABLE, Settings, describe
from xlift.settings.spelling import spelled

# These add to a store without changing what it holds.
ADDITIVE = ("n_realizations", "n_years", "validate", "n_bootstrap", "confidence")


def settings_state(asked: Settings, resolved: Settings) -> dict[str, Any]:
    """The settings as they were given, and a fingerprint of each field that they led to."""
    given, found = describe(asked), describe(resolved)
    fingerprints = {
        name: found[name] for name in (*FIELDS, "covariates") if found[name] != given[name]
    }
    for name in FIELDS:
        given[name] = _shown(given[name])
    if given["covariates"]:
        given["covariates"] = [[_shown(field), weight] for field, weight in given["covariates"]]
    return {"settings": given | {"tail": resolved.tail}, "fingerprints": fingerprints}


def differences(stored: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The settings that differ between two states, in words."""
    # A setting that a later version added had its default in the stored run.
    before = describe(Settings()) | stored["settings"]
    found = []
    for name in TABLE:
        old, now = before[name], new["settings"][name]
        # A field is compared by its fingerprint, and anything else by its value.
        same = stored["fingerprints"].get(name, old) == new["fingerprints"].get(name, now)
        same |= name == "variable" and normal(str(old)) == normal(str(now))
        same |= name == "site" and _site_as_text(old) == _site_as_text(now)
        same |= name == "keep_years" and not (
            "years" in stored.get("groups", ()) and new["settings"]["n_years"]
        )
        if not same and name not in ADDITIVE:
            found.append(f"{name} holds other values" if old == now else _changed(name, old, now))
    return found


def input_difference(stored: dict[str, Any], files: list[dict[str, Any]]) -> str:
    """Which files differ, once the values are known to."""
    before, now = ({file["name"]: file for file in listed} for listed in (stored["files"], files))
    changes = {
        "new": now.keys() - before.keys(),
        "gone": before.keys() - now.keys(),
        "changed": {name for name in now.keys() & before.keys() if now[name] != before[name]},
    }
    listed = [
        f"{kind}: {min(names)}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        for kind, names in changes.items()
        if names
    ]
    return "the input holds other values" + (f" ({'; '.join(listed)})" if listed else "")


def _site_as_text(site: dict[str, Any] | None) -> dict[str, str]:
    """Python gives a site's position as numbers, and a flag gives the same as text."""
    return {name: spelled("", label) for name, label in (site or {}).items()}


def _changed(name: str, old: Any, now: Any) -> str:
    return f"{name} was {json.dumps(old)} and is now {json.dumps(now)}"


def _shown(value: Any) -> Any:
    return safe_name(value) if isinstance(value, str) and "://" in value else value
