"""Synthetic years: a smoothed block bootstrap of the record, on the normal scale.

Each cell's normal scores are split into a seasonal mean μ and anomalies A of unit variance. On day
t of a synthetic year, the latent field is

    Y(t) = exp(k · g(t)) · (μ(t) + √(1 - h²) · A(source(t)) + h · W(t))

- source(t) runs through long blocks of observed years, each like the one before (schedule.py).
- W is a sum of other observed years, with random signs and shifts. It has the record's covariance
  in space and time, so it makes the days new without changing that covariance.
- g is a standard normal autoregression, with one value a day for all cells. It is the paper's
  lifting on this scale: it lets an event keep its extent as it grows.

The record chooses h and k (dependence.py). The distribution of Y is known in each cell, so quantile
mapping gives that cell its fitted margin exactly, beyond the record too (latent.py).
"""
