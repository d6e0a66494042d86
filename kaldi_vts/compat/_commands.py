"""What `Command` and `Batch` have lost."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ..commands._help import command_help
from ..commands.command import Command
from ..pipelines.jobs.batch import Batch, R, T

S = TypeVar("S")


def usage(self: Command, name: str) -> str:
    return command_help(name, self, everything=True)


def map_in_turn(
    self: Batch, first: Callable[[str, T], S], second: Callable[[str, S], R], items: Iterable[tuple[str, T]]
) -> Iterator[tuple[str, R]]:
    return self.map(lambda key, value: second(key, first(key, value)), items)
