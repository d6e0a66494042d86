"""All the options of one trainer or estimator, parsed once."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from ..settings import Settings

C = TypeVar("C", bound="OptionGroups")


@dataclasses.dataclass(frozen=True)
class OptionGroups:
    """Each field of a subclass is a group of options."""

    # Defaults under --preset=paper for this job alone. Those that hold for every job are beside their options.
    PAPER: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def kinds(cls) -> list[type[Settings]]:
        kinds: list[Any] = [field.type for field in dataclasses.fields(cls)]
        return kinds

    @classmethod
    def parse(cls: type[C], texts: Mapping[str, str | None]) -> C:
        if texts.get("preset") == "paper":
            texts = {**cls.PAPER, **texts}
        return cls(*(kind.parse(texts) for kind in cls.kinds()))
