"""Noise and channel: distortion models, their estimation and training, and enhancement."""
