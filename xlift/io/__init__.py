"""Readers, the store and exports."""
