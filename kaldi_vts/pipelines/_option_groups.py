"""All the options of one trainer or estimator, as typed fields."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from .._config import Config, Value
from ..settings import Settings

C = TypeVar("C", bound="OptionGroups")


@dataclasses.dataclass(frozen=True)
class OptionGroups:
    """Each field of a subclass is a group of options."""

    # Defaults under --preset=paper for this job alone. Those that hold for every job are beside their options.
    PAPER: ClassVar[Mapping[str, Value]] = {}

    @classmethod
    def kinds(cls) -> list[type[Settings]]:
        kinds: list[Any] = [field.type for field in dataclasses.fields(cls)]
        return kinds

    @classmethod
    def of(cls: type[C], config: Config) -> C:
        if config.paper:
            config = config.with_defaults(**cls.PAPER)
        return cls(*map(config.get, cls.kinds()))
