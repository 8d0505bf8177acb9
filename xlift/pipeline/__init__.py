"""A run: a model that is fitted through a store, with checkpoints, batches and progress."""
