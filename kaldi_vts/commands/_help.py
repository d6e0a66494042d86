"""The text of --help and --help-all."""

from __future__ import annotations

import dataclasses
import inspect
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..settings import flag, spell
from ._catalogue import ENTRIES, GROUPS, OPTION_GROUPS, UNLISTED, Entry

if TYPE_CHECKING:
    from .command import Command

_WIDTH = 100
_INDENT = 30  # the column at which an option's text begins
_UNCATALOGUED = Entry("", "")  # for a Command that a user's own program defines


@dataclasses.dataclass(frozen=True)
class Option:
    flag: str
    default: str
    text: str
    choices: tuple[str, ...]
    is_switch: bool  # it may be given without a value
    paper: str  # its default under --preset=paper, if that is another

    @property
    def description(self) -> str:
        return f"{self.text} ({'|'.join(self.choices)})" if self.choices else self.text


def options_of(name: str, command: Command) -> dict[str, Option]:
    """The options that the command can use, by flag."""
    unlisted = UNLISTED.get(name, "").split()
    fields = {flag(field.name): field for kind in command.kinds for field in dataclasses.fields(kind)}
    return {
        key: Option(
            flag=key,
            default=spell(field.default),
            text=field.metadata["help"],
            choices=tuple(map(spell, field.metadata["choices"])),
            is_switch=isinstance(field.default, bool),
            paper="" if field.metadata.get("paper") is None else spell(field.metadata["paper"]),
        )
        for key, field in fields.items()
        if key not in unlisted
    }


def grouped_options(name: str, command: Command) -> dict[str, list[Option]]:
    """Each option once, under its heading. The main ones come first, and those of every command last."""
    left = options_of(name, command)

    def take(flags: Iterable[str]) -> list[Option]:
        return [left.pop(key) for key in flags if key in left]

    groups = {"Main options": take(ENTRIES.get(name, _UNCATALOGUED).options.split())}
    groups["More output"] = take([key for key in left if key.startswith("--write-")])
    groups |= {heading: take(flags.split()) for heading, flags in OPTION_GROUPS.items()}
    groups["More options"] = list(left.values())
    groups["Every command"] = groups.pop("Every command")
    return {heading: options for heading, options in groups.items() if options}


def _option_lines(option: Option) -> str:
    head = f"  {option.flag}={option.default} ".ljust(_INDENT)
    return textwrap.fill(
        option.description, _WIDTH, initial_indent=head, subsequent_indent=" " * _INDENT, break_on_hyphens=False
    )


def _paragraphs(command: Command) -> list[str]:
    """The command's docstring, filled to the width. A paragraph with an indented line is laid out already."""
    paragraphs = (inspect.getdoc(command.run) or "").split("\n\n")
    return [
        text if "\n " in f"\n{text}" else textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs
    ]


def command_help(name: str, command: Command, everything: bool) -> str:
    """--help, or with `everything` --help-all."""
    parts = [f"Usage: {command.synopsis(name)}", *_paragraphs(command)]
    if example := ENTRIES.get(name, _UNCATALOGUED).example:
        parts.append("Example:\n" + textwrap.indent(example, "  "))
    for heading, options in grouped_options(name, command).items():
        if everything or heading == "Main options":
            parts.append("\n".join([f"{heading}:", *map(_option_lines, options)]))
    if not everything:
        parts.append(f"kaldi-vts {name} --help-all lists all the options.")
    return "\n\n".join(parts)


def overview() -> str:
    parts = ["Usage: kaldi-vts COMMAND [options] ARGUMENTS"]
    for heading, entries in GROUPS.items():
        rows = (f"  {name:<16}{entry.summary}" for name, entry in entries.items())
        parts.append("\n".join([f"{heading}:", *rows]))
    parts.append("kaldi-vts COMMAND --help gives an example and the main options. New here? Try kaldi-vts demo.")
    return "\n\n".join(parts)
