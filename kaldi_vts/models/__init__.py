"""Kaldi's GMM models and model directories."""
