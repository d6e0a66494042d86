"""Kaldi's table specifiers, such as `ark,s,cs:-` and `ark,scp:a.ark,a.scp`."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..errors import UsageError

_READ_FLAGS = {"s", "cs", "o", "p", "bg", "t", "b", "ns", "ncs", "no", "np"}
_WRITE_FLAGS = {"t", "b", "f", "nf", "p"}


def is_specifier(text: str) -> bool:
    """Whether `text` names a table, not a plain file."""
    return bool(re.match(r"(\w+,)*(ark|scp)(,\w+)*:", text))


def as_text_table(name: str) -> str:
    """A plain file name as a specifier; a specifier as it is."""
    return name if is_specifier(name) else f"ark,t:{name}"


def _split(specifier: str, allowed: set[str], examples: str) -> tuple[list[str], list[str], str]:
    if not is_specifier(specifier):
        raise UsageError(f"'{specifier}' is not a table specifier; write it like {examples}")
    prefix, _, name = specifier.partition(":")
    flags = prefix.split(",")
    for unknown in set(flags) - allowed - {"ark", "scp"}:
        raise UsageError(f"'{specifier}' has the unknown flag '{unknown}'; known are {', '.join(sorted(allowed))}")
    return [flag for flag in flags if flag in ("ark", "scp")], flags, name


def _holds(flags: list[str], flag: str, opposite: str = "") -> bool:
    """The last of a flag and its opposite decides."""
    return [found for found in flags if found in (flag, opposite or "n" + flag)][-1:] == [flag]


@dataclass(frozen=True)
class ReadSpecifier:
    name: str
    script: bool
    sorted: bool
    called_sorted: bool
    once: bool
    permissive: bool

    @classmethod
    def parse(cls, specifier: str) -> ReadSpecifier:
        kinds, flags, name = _split(specifier, _READ_FLAGS, "ark:feats.ark, scp:feats.scp or 'ark:command |'")
        if len(kinds) != 1:
            raise UsageError(f"'{specifier}' is for writing; to read, give either ark: or scp:")
        return cls(name, kinds == ["scp"], *(_holds(flags, flag) for flag in ("s", "cs", "o", "p")))


@dataclass(frozen=True)
class WriteSpecifier:
    archive: str | None
    script: str | None
    binary: bool
    flush: bool
    permissive: bool

    @classmethod
    def parse(cls, specifier: str) -> WriteSpecifier:
        kinds, flags, name = _split(specifier, _WRITE_FLAGS, "ark:out.ark, ark,t:- or ark,scp:out.ark,out.scp")
        # Where the paths have commas of their own, the archive's ending shows which one separates.
        parts = re.split(r"(?<=\.ark)," if ".ark," in name else ",", name, maxsplit=1) if len(kinds) > 1 else [name]
        names = dict(zip(kinds, parts, strict=False))
        if len(names) != len(kinds) or kinds == ["scp", "ark"] or (len(kinds) == 2 and names["ark"] == names["scp"]):
            raise UsageError(f"'{specifier}' needs two names, the archive first: ark,scp:out.ark,out.scp")
        return cls(names.get("ark"), names.get("scp"), not _holds(flags, "t", "b"), _holds(flags, "f"), "p" in flags)
