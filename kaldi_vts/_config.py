"""The options of one run, parsed once."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from .settings import Settings

S = TypeVar("S", bound=Settings)
Value = bool | int | float | str


@dataclass(frozen=True)
class Config:
    """Checked and typed values. Resolving it against a model, its data or a method gives a new one.

    >>> config = Config.parse([SearchOptions], {"beam": "11"})
    >>> config.with_defaults(beam=13.0, max_active=2000).get(SearchOptions).beam
    11.0
    """

    given: Mapping[str, Value] = field(default_factory=dict)  # by the user
    found: Mapping[str, Value] = field(default_factory=dict)  # decided for the user
    paper: bool = False  # whether --preset=paper was given

    @classmethod
    def parse(cls, kinds: Iterable[type[Settings]], texts: Mapping[str, str | None]) -> Config:
        """`texts` are options as a command line spells them. Those that none of `kinds` has are left out."""
        without_preset = {name: text for name, text in texts.items() if name != "preset"}
        given: dict[str, Value] = {}
        for kind in kinds:
            given |= kind.convert(without_preset)
        return cls(given, paper=texts.get("preset") == "paper")

    def get(self, kind: type[S]) -> S:
        """One group of options."""
        preset = kind._paper_values() if self.paper else {}
        values = {**preset, **self.given, **self.found}
        return kind(**{name: values[name] for name in kind.names() & values.keys()})

    def with_values(self, **values: Value) -> Config:
        return dataclasses.replace(self, found={**self.found, **values})

    def with_defaults(self, **values: Value) -> Config:
        """With those of `values` that the user has not given."""
        return self.with_values(**{name: value for name, value in values.items() if name not in self.given})
