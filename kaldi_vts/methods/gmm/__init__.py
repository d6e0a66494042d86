"""Gaussian mixtures: their scores, statistics and training."""
