"""Estimating transforms, and applying stored ones."""
