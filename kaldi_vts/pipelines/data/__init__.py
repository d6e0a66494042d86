"""Data directories, features, audio and speakers."""
