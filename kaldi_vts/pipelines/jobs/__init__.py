"""Loops over utterances, and their threads."""
