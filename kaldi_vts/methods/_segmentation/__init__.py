"""Cuts a long recording at its pauses, and groups the pieces by talker and noise."""
