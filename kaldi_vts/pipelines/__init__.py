"""Loops over tables: they read, hand utterances to the methods, and keep count."""
