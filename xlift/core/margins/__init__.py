"""Marginal models on bare (cell, day) arrays: a kernel bulk and a generalized Pareto tail."""
