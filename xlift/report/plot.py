"""Pictures of xlift's results."""

from xlift.report.fields import ensemble, episodes, fields

__all__ = ["ensemble", "episodes", "fields"]
