"""Kaldi's files: streams, objects and tables."""
