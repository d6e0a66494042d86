"""MFCCs, Kaldi's feature pipelines, and noisy audio."""
