"""Prints the public names, parameters and flags of the installed kaldi-vts, as tests/released/ keeps them.

Each line has a module and its names, `kaldi-vts:` and a command with its flags, or `keywords:` and a class of the API
with its keywords and their defaults. Run it with a release installed, and not the checkout.
"""

from __future__ import annotations

import ast
import dataclasses
import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import kaldi_vts
from kaldi_vts import settings
from kaldi_vts.commands import SUMMARIES
from kaldi_vts.commands.program import load_command
from kaldi_vts.pipelines.jobs.batch import ThreadOptions
from kaldi_vts.settings import flag

PROTOCOLS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__", "__contains__")


def defined_names(body: list[ast.stmt]) -> list[str]:
    """The public ones, without those that are merely imported."""
    names = []
    for node in body:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            names.append(node.name)
        elif isinstance(node, ast.Assign):
            names += [part.id for target in node.targets for part in ast.walk(target) if isinstance(part, ast.Name)]
        elif isinstance(node, ast.AnnAssign) and node.value and isinstance(node.target, ast.Name):
            names.append(node.target.id)
        elif isinstance(node, ast.ImportFrom):
            names += [alias.name for alias in node.names if alias.asname == alias.name]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def entries(path: str, value: object) -> Iterator[str]:
    """`name(a,b)` has the parameters in their order, and `name(...,c)` those that are given only by keyword."""
    is_ours = str(getattr(value, "__module__", "")).startswith("kaldi_vts")
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    if not is_ours or is_error or not (inspect.isclass(value) or inspect.isroutine(value)):
        yield path
        return
    parameters = [one for one in inspect.signature(value).parameters.values() if one.name != "self"]
    ordered = [one.name for one in parameters if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    yield f"{path}({','.join(ordered)})"
    if keywords := [one.name for one in parameters if one.kind == one.KEYWORD_ONLY]:
        yield f"{path}(...,{','.join(keywords)})"


def other_members(kind: type) -> list[str]:
    """The public ones that a class inherits from our own classes, and the special methods that users rely on."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("kaldi_vts")]
    special = [name for name in PROTOCOLS if any(name in vars(base) for base in ours)]
    return [*special, *(name for base in ours[1:] for name in vars(base) if not name.startswith("_"))]


def keywords_of(kind: Any) -> list[str]:
    """Those that a class of the API takes as **options. Any others are in its signature."""
    with_preset = getattr(settings, "with_preset", list)  # 45880d5 had no presets
    options = [*with_preset(kind.OPTIONS), ThreadOptions]
    return sorted({f"{field.name}={field.default!r}" for one in options for field in dataclasses.fields(one)})


def module_entries(module: ModuleType) -> Iterator[str]:
    body = ast.parse(inspect.getsource(module)).body
    classes = {node.name: node.body for node in body if isinstance(node, ast.ClassDef)}
    for name in defined_names(body):
        value = getattr(module, name)
        yield from entries(name, value)
        members = defined_names(classes[name]) + other_members(value) if name in classes else []
        for member in dict.fromkeys(members):
            if hasattr(value, member):
                yield from entries(f"{name}.{member}", getattr(value, member))


def main() -> None:
    for found in pkgutil.walk_packages(kaldi_vts.__path__, "kaldi_vts."):
        if "._" not in found.name and (names := list(module_entries(importlib.import_module(found.name)))):
            print(found.name.removeprefix("kaldi_vts."), *names)
    for name in kaldi_vts.__all__:
        if hasattr(kind := getattr(kaldi_vts, name), "OPTIONS"):
            print(f"keywords:{name}", *keywords_of(kind))
    for command in SUMMARIES:
        fields = (field for kind in load_command(command).kinds for field in dataclasses.fields(kind))
        print(f"kaldi-vts:{command}", *sorted({flag(field.name) for field in fields}))


if __name__ == "__main__":
    main()
