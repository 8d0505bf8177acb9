"""Tests a model against the record that it was fitted on, and says what the tests found."""

from xlift.stages.validation.holdout import Trial
from xlift.stages.validation.suite import validate
from xlift.stages.validation.verdicts import findings, summary

__all__ = ["Trial", "findings", "summary", "validate"]
