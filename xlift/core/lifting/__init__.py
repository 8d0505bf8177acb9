"""Lifting: how an observed field becomes one of a rarer risk, and how new fields are drawn from it.

`pareto` is the paper's method, and `conditional` the default. `interface` says what both provide.
"""
