"""Graphs and the search."""
