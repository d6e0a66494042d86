"""Aligning speech with its transcript, through a graph that is made for each utterance."""
