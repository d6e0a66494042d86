#!/usr/bin/env python3
"""Writes the manual's reference pages from the code: docs/commands.md, docs/stages.md and docs/api.md."""

import collections
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import kaldi_vts
from kaldi_vts.commands._catalogue import ENTRIES, GROUPS, OPTION_GROUPS
from kaldi_vts.commands._help import Option, grouped_options, options_of
from kaldi_vts.commands.program import load_command

ROOT = Path(__file__).resolve().parents[2]
NOTICE = "<!-- Made by scripts/dev/make_reference.py. Change the code, and run that again. -->"
SHARED_BY = 3  # commands, for an option to be described once for them all
WIDTH = 100  # of a signature on one line


def prose(text: str) -> str:
    """Plain text as Markdown. Options become code, and nothing else becomes markup."""
    parts = re.split(r"(`[^`]*`)", text)
    for index in range(0, len(parts), 2):
        plain = parts[index].replace("<", "&lt;").replace("*", r"\*")
        parts[index] = re.sub(r"(?<![\w-])--[a-z](?:[\w=-]|[.:,/]\w)*", r"`\g<0>`", plain)
    return "".join(parts)


def fenced(text: str, language: str = "text") -> str:
    return f"```{language}\n{text}\n```"


def docstring(thing: Any) -> Iterator[str]:
    """Its paragraphs. Examples and indented lines keep their layout."""
    for paragraph in filter(None, (inspect.getdoc(thing) or "").split("\n\n")):
        lines = paragraph.splitlines()
        start = next((row for row, line in enumerate(lines) if line.startswith((" ", ">>>"))), len(lines))
        if start:
            yield prose("\n".join(lines[:start]))
        if laid_out := textwrap.dedent("\n".join(lines[start:])):
            yield fenced(laid_out, "pycon" if laid_out.startswith(">>>") else "text")


def option_table(options: Iterable[Option]) -> str:
    rows = ["| Option | Default | Meaning |", "| --- | --- | --- |"]
    for option in options:
        choices = f". One of {', '.join(f'`{choice}`' for choice in option.choices)}" if option.choices else ""
        meaning = (prose(option.text) + choices).replace("|", r"\|")
        default = option.default + (f" (paper: {option.paper})" if option.paper else "")
        rows.append(f"| `{option.flag}` | {default} | {meaning} |")
    return "\n".join(rows)


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def shared_options() -> dict[str, list[Option]]:
    """Under each heading of --help-all, the options that several commands have in the same sense."""
    uses = collections.Counter(option for name in ENTRIES for option in options_of(name, load_command(name)).values())
    usual = {option.flag: option for option, count in reversed(uses.most_common()) if count >= SHARED_BY}
    groups = {heading: [usual[key] for key in keys.split() if key in usual] for heading, keys in OPTION_GROUPS.items()}
    return {heading: options for heading, options in groups.items() if options}


def command_section(name: str, shared: dict[str, list[Option]]) -> Iterator[str]:
    command = load_command(name)
    yield f"### {name}"
    yield fenced(command.synopsis(name))
    yield from docstring(command.run)
    yield fenced(ENTRIES[name].example, "bash")
    own = []
    links = []
    for heading, options in grouped_options(name, command).items():
        elsewhere = [option for option in options if option in shared.get(heading, ())]
        own += [option for option in options if option not in elsewhere]
        if elsewhere and heading != "Every command":
            links.append(f"- [{heading}](#{anchor(heading)}): " + ", ".join(f"`{one.flag}`" for one in elsewhere))
    if own:
        yield option_table(own)
    if links:
        yield "It also takes these shared options:"
        yield "\n".join(links)


def commands_page() -> Iterator[str]:
    shared = shared_options()
    yield "# Commands"
    yield NOTICE
    yield (
        "The examples run in the folder that `kaldi-vts demo` makes, and some need the output of an earlier one.\n"
        "[Files and conventions](formats.md) explains the arguments.\n"
        "[A few options](#every-command) go with every command."
    )
    rows = ["| Job | Command | Does |", "| --- | --- | --- |"]
    for heading, entries in GROUPS.items():
        for row, (name, entry) in enumerate(entries.items()):
            rows.append(f"| {'' if row else heading} | [`{name}`](#{name}) | {entry.summary} |")
    yield "\n".join(rows)
    for heading, entries in GROUPS.items():
        yield f"## {heading}"
        for name in entries:
            yield from command_section(name, shared)
    yield "## Shared options"
    for heading, options in shared.items():
        yield f"### {heading}"
        yield option_table(options)


def stages_page() -> Iterator[str]:
    yield "# Stages"
    yield NOTICE
    yield "Defaults are in brackets. [In a Kaldi recipe](recipes.md) has the options that all stages share."
    for script in sorted((ROOT / "scripts/steps/vts").glob("*.sh")):
        header = list(itertools.takewhile(bool, script.read_text("utf-8").splitlines()[1:]))
        if header and header[0].startswith("# Usage: "):
            yield f"## {script.name}"
            yield fenced("\n".join(line[2:] for line in header))


def signature(name: str, function: Any) -> str:
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    return fenced(textwrap.fill(f"{name}{bare}", WIDTH, subsequent_indent="    "), "python")


def members(kind: type) -> Iterator[str]:
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for name, member in inspect.getmembers(kind):
        is_property = isinstance(member, property)
        is_ours = is_property or str(getattr(member, "__module__", "")).startswith("kaldi_vts")
        is_public = name == "__call__" or not name.startswith("_")
        if not (is_ours and is_public and name not in fields and member.__doc__):
            continue
        yield f"### `{kind.__name__}.{name}`"
        if not is_property:
            yield signature(name, member)
        yield from docstring(member)


def api_page() -> Iterator[str]:
    yield "# Python reference"
    yield NOTICE
    yield "These are the names in `kaldi_vts`. [From Python](python.md) shows how they go together."
    for name in kaldi_vts.__all__:
        thing = getattr(kaldi_vts, name)
        yield f"## {name}"
        if not (inspect.isclass(thing) and issubclass(thing, dict | BaseException)):  # these have no signature
            yield signature(name, thing)
        yield from docstring(thing)
        if inspect.isclass(thing):
            yield from members(thing)


def pages() -> dict[str, str]:
    """The text of each, by its name in docs/."""
    parts = {"commands.md": commands_page(), "stages.md": stages_page(), "api.md": api_page()}
    return {name: "\n\n".join(paragraphs) + "\n" for name, paragraphs in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (ROOT / "docs" / name).write_text(text, "utf-8")
