"""Threads, shards, stages and Slurm."""
