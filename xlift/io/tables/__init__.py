"""Long tables, with a row for each place and day: SAFRAN's open files and a spreadsheet's CSV."""

from xlift.io.tables.joining import read_tables

__all__ = ["read_tables"]
