"""Aligning a folder of recordings and transcripts, laid out as for the Montreal Forced Aligner."""
