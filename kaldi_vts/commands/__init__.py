"""The commands. Each has an entry in `_catalogue.py`, and a module with a COMMAND, loaded only when it runs.

The module has the command's name, after an underscore unless it was released without one.
"""

from ._catalogue import ENTRIES as _ENTRIES

SUMMARIES = {name: entry.summary for name, entry in _ENTRIES.items()}
