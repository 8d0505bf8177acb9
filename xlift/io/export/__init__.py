"""Writes results as files for impact models."""
