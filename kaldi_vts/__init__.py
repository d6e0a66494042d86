"""Noise compensation and speaker adaptation for Kaldi GMM recognisers."""
