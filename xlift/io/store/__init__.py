"""The Zarr store of a run, its lease, and its working copy of the record."""
