"""Typed settings: a frozen dataclass whose fields are also command-line options and config-file keys."""

import dataclasses
import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from .errors import UsageError

T = TypeVar("T")
S = TypeVar("S", bound="Settings")

_TRUTH = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def option(
    default: T,
    help: str,
    *,
    choices: Sequence[T] = (),
    low: float = -math.inf,
    high: float = math.inf,
    kw_only: bool = False,
    paper: T | None = None,
) -> T:
    """A field of `Settings`. Its type is that of its default, and `paper` is its default under --preset=paper.

    One added after a release is `kw_only`: calls keep their order, and older checkpoints, known by the repr, resume.
    """
    metadata = {"help": help, "choices": choices, "range": (low, high), "paper": paper}
    return dataclasses.field(default=default, metadata=metadata, kw_only=kw_only, repr=not kw_only)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spell(value: object) -> str:
    """A value as it is written in an option."""
    return str(value).lower() if isinstance(value, bool) else f"{value:g}" if isinstance(value, float) else str(value)


def split_option(word: str) -> tuple[str, str | None]:
    """`--some-name=value` gives ("some_name", "value"); a bare flag has the value None."""
    name, equals, value = word[2:].partition("=")
    name = name.strip().replace("-", "_").lower()
    return name, value.strip() if equals else None


def _convert(field: dataclasses.Field[Any], text: str | None) -> object:
    kind: type = type(field.default)
    try:
        if kind is bool:
            return _TRUTH[(text or "").lower()]
        if text is not None:
            return kind(text)
    except (KeyError, ValueError):
        pass
    wanted = {bool: "true or false", int: "a whole number", float: "a number such as 0.5"}.get(kind, "a value")
    raise UsageError(f"{flag(field.name)} needs {wanted}, not '{text or ''}'")


def _checked(field: dataclasses.Field[Any], value: object) -> object:
    choices, (low, high) = field.metadata["choices"], field.metadata["range"]
    if choices and value not in choices:
        raise UsageError(
            f"{flag(field.name)}={value} is not one of {', '.join(map(spell, choices))}"
            if len(choices) > 1
            else f"{flag(field.name)}={value} is not supported; remove it"
        )
    if isinstance(value, (int, float)) and not (abs(value) < math.inf and low <= value <= high):
        raise UsageError(f"{flag(field.name)}={value} is out of range; give a finite value from {low:g} to {high:g}")
    return value


@dataclasses.dataclass(frozen=True)
class Settings:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            _checked(field, getattr(self, field.name))

    def spelt(self) -> str:
        """The settings that differ from the defaults, as options on one line."""
        changed = (field.name for field in dataclasses.fields(self) if getattr(self, field.name) != field.default)
        return " ".join(f"{flag(name)}={spell(getattr(self, name))}" for name in changed)

    @classmethod
    def names(cls) -> set[str]:
        return {field.name for field in dataclasses.fields(cls)}

    @classmethod
    def convert(cls, texts: Mapping[str, str | None]) -> dict[str, Any]:
        """The checked values of those of `texts` that name a field, and of any preset that they name."""
        given = {f.name: _checked(f, _convert(f, texts[f.name])) for f in dataclasses.fields(cls) if f.name in texts}
        return cls._paper_values() | given if texts.get("preset") == "paper" else given

    @classmethod
    def _paper_values(cls) -> dict[str, Any]:
        values = {field.name: field.metadata.get("paper") for field in dataclasses.fields(cls)}
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def parse(cls: type[S], texts: Mapping[str, str | None]) -> S:
        return cls(**cls.convert(texts))


@dataclasses.dataclass(frozen=True)
class _PresetOptions(Settings):
    preset: str = option(
        "default", "paper runs the published procedure, without our additions", choices=("default", "paper")
    )


def with_preset(kinds: Sequence[type[Settings]]) -> list[type[Settings]]:
    """`kinds`, and --preset too if it changes any of their options."""
    return [*kinds, _PresetOptions] if any(kind._paper_values() for kind in kinds) else list(kinds)


def check_options(kinds: Sequence[type[Settings]], texts: Mapping[str, str | None]) -> None:
    known = sorted(name for kind in kinds for name in kind.names())
    for name in (name for name in texts if name not in known):
        close = difflib.get_close_matches(name, known, 1)
        raise UsageError(
            f"unknown option {flag(name)}; " + (f"did you mean {flag(close[0])}?" if close else "see --help-all")
        )
    for kind in kinds:
        kind.convert(texts)
