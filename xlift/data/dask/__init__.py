"""The Dask plumbing: graphs, batches of realizations, and progress."""
