"""Keeps programs that were written against earlier releases working.

This package imports the core, and the core never imports it. `_tables` lists the old names, and `_hook` gives them to
each module as it is imported. The other modules are adapters, which load only when an old name is used.
"""
