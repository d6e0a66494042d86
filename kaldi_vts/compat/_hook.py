"""An import hook that serves the modules that are gone, and gives the others their old names."""

import functools
import importlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, TypeVar

from ._tables import CLASSES_WITH_OLD_KEYWORDS, KERNELS, KEYWORDS, MEMBERS, MODULES, NAMES

T = TypeVar("T")

_PREFIX = "kaldi_vts."


def _load(path: str) -> ModuleType:
    return importlib.import_module(_PREFIX + path)


def _with_new_keywords(function: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> T:
        old = {KEYWORDS[name]: keywords.pop(name) for name in KEYWORDS.keys() & keywords.keys()}
        return function(*arguments, **keywords | old)

    return call


def _alias(name: str) -> property:
    return property(lambda self: getattr(self, name))


def with_old_keywords(kind: type[T]) -> type[T]:
    """Lets the constructor and class methods of `kind` take old keywords, and gives its fields their old names."""
    for name, member in list(vars(kind).items()):
        if isinstance(member, classmethod):
            setattr(kind, name, classmethod(_with_new_keywords(member.__func__)))
        elif name == "__init__":
            setattr(kind, name, _with_new_keywords(member))
    for old, new in KEYWORDS.items():
        if new in getattr(kind, "__dataclass_fields__", ()):
            setattr(kind, old, _alias(new))
    return kind


class _AdaptedMember:
    """Stands in a class for the member at `place`, which is "module:name", and loads that module only when used."""

    def __init__(self, place: str) -> None:
        self._path, self._name = place.split(":")

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        member = getattr(_load(self._path), self._name)
        return member.__get__(instance, owner) if hasattr(member, "__get__") else member


def _accept_old_options(settings: Any) -> None:
    split_option = settings.split_option
    convert = settings.Settings.convert.__func__

    @functools.wraps(split_option)
    def split_old_option(word: str) -> tuple[str, str | None]:
        name, value = split_option(word)
        return KEYWORDS.get(name, name), value

    @functools.wraps(convert)
    def convert_old_options(kind: type, texts: Mapping[str, Any]) -> Any:
        return convert(kind, {KEYWORDS.get(name, name): text for name, text in texts.items()})

    settings.split_option = split_old_option
    settings.Settings.convert = classmethod(convert_old_options)


def _name_old_kernels(kernels: Any) -> None:
    for old, new in KERNELS.items():
        setattr(kernels.native, old, getattr(kernels.native, new))


_SPECIAL_CASES = {"settings": _accept_old_options, "kernels": _name_old_kernels}


def _homes(path: str, visited: set[str]) -> Iterator[str]:
    """The modules that hold the names of the module `path`. Those may have passed them on in their turn."""
    for home in MODULES.get(path, "").split():
        if home not in visited:
            visited.add(home)
            yield home
            yield from _homes(home, visited)


def _names_by_home(path: str) -> Iterator[dict[str, Any]]:
    for home in _homes(path, {path}):
        names = vars(_load(home))
        yield names | {old: names[new] for old, new in NAMES.items() if new in names}


def _forward(module: ModuleType, path: str) -> None:
    """Makes `module` look elsewhere for the names that it lacks."""

    def is_submodule(name: str) -> bool:
        if "__path__" not in vars(module):
            return False
        return f"{path}.{name}" in MODULES or PathFinder.find_spec(name, module.__path__) is not None

    def find(name: str) -> Any:
        if name == "__all__":
            every_name = set(vars(module)).union(*_names_by_home(path))
            return sorted(name for name in every_name if not name.startswith("_"))
        if not name.startswith("__") and not is_submodule(name):
            for names in _names_by_home(path):
                if name in names:
                    return names[name]
        raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

    vars(module)["__getattr__"] = find


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        path = self.name.removeprefix(_PREFIX)
        if path in MODULES:
            _forward(module, path)
        for name in CLASSES_WITH_OLD_KEYWORDS.get(path, "").split():
            with_old_keywords(vars(module)[name])
        for member, place in MEMBERS.get(path, {}).items():
            kind, name = member.split(".")
            setattr(vars(module)[kind], name, _AdaptedMember(place))
        if path in _SPECIAL_CASES:
            _SPECIAL_CASES[path](module)


class _Finder:
    _PATHS = frozenset([*MODULES, *MEMBERS, *CLASSES_WITH_OLD_KEYWORDS, *_SPECIAL_CASES])
    _PACKAGES = frozenset(path.rpartition(".")[0] for path in MODULES)

    @classmethod
    def find_spec(cls, name: str, folders: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        path = name.removeprefix(_PREFIX)
        if path == name or path not in cls._PATHS:
            return None
        spec = PathFinder.find_spec(name, folders)
        if spec is None or spec.origin is None:  # a folder with nothing left but __pycache__ has no origin
            spec = ModuleSpec(name, None, is_package=path in cls._PACKAGES)
        spec.loader = _Loader(name, spec.origin or "")
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder)
