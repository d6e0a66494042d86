"""Kaldi's command-line syntax, over typed settings."""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from .._config import Config
from ..io.text import options_from, read_options
from ..pipelines.jobs.batch import Batch, ThreadOptions
from ..settings import Settings, check_options, option, split_option, with_preset

if TYPE_CHECKING:
    from ..models.system import System
    from ..pipelines.data.sources import Source

S = TypeVar("S", bound=Settings)
Texts = dict[str, str | None]

_NOT_AN_INPUT = re.compile(
    r"(wav_)?wspecifier |out[_ ]|dir |log |arguments |write_|(work_dir|num_threads|verbose|print_args)$"
)


@dataclass(frozen=True)
class CommonOptions(ThreadOptions):
    config: str = option("", "file of options, one on each line; the command line overrides it")
    verbose: int = option(0, "1 for more detail, -1 for warnings only")
    print_args: bool = option(True, "echo the command line to the log")
    help: bool = option(False, "print an example and the main options")
    help_all: bool = option(False, "print all the options", kw_only=True)


@dataclass(eq=False)
class Call:
    """One run of a command."""

    texts: Texts
    batch: Batch
    arguments: Texts = dataclasses.field(default_factory=dict)  # those that are inputs

    def get(self, kind: type[S]) -> S:
        return kind.parse(self.texts)

    def _config(self, kinds: Sequence[type[Settings]]) -> Config:
        """Those groups of options, for the layers below the commands."""
        return Config.parse((*kinds, ThreadOptions), self.texts)

    @property
    def inputs(self) -> Texts:
        """All that decides the result, with what `open` has found."""
        return self.arguments | {name: text for name, text in self.texts.items() if not _NOT_AN_INPUT.match(name)}

    def open(self, model: str, features: str) -> tuple[System, Source]:
        """Call it before `get`, which then knows what the model and the data directory say of themselves."""
        from ..pipelines.data._resolve import open_system

        return open_system(model, features, self.texts)

    def open_data(self, features: str) -> Source:
        from ..pipelines.data._resolve import open_data

        return open_data(None, features, self.texts)


@dataclass(frozen=True)
class Command:
    """`run` takes the Call and then the positional arguments. Its docstring is the help text."""

    run: Callable[..., None]
    settings: Sequence[type[Settings]] = ()
    counts_utterances: bool = True
    shown_as: Mapping[str, str] = dataclasses.field(default_factory=dict, kw_only=True)  # other names for arguments

    @property
    def kinds(self) -> list[type[Settings]]:
        return [*with_preset(self.settings), CommonOptions]

    def _parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.run).parameters.values())[1:]

    def synopsis(self, name: str) -> str:
        forms = (
            f"{p.name.upper()}..." if p.kind is p.VAR_POSITIONAL else p.name.upper() if p.default is p.empty
            else f"[{p.name.upper()}]"
            for p in self._parameters()
        )  # fmt: skip
        return " ".join(["kaldi-vts", name, "[options]", *(self.shown_as.get(form, form) for form in forms)])

    def _defaults(self) -> dict[str, object]:
        return {field.name: field.default for kind in self.kinds for field in dataclasses.fields(kind)}

    def parse(self, words: Sequence[str]) -> tuple[list[str], Texts]:
        """Takes `--name=value`, `--name value` and a bare `--flag`, before or after the arguments."""
        arguments: list[str] = []
        texts: Texts = {}
        configs, defaults, rest = [], self._defaults(), list(words)
        while rest:
            word = rest.pop(0)
            if word == "--":
                arguments += rest
                break
            if not word.startswith("--") and word != "-h":
                arguments.append(word)
                continue
            name, value = split_option("--help" if word == "-h" else word)
            if (
                value is None
                and rest
                and (not isinstance(defaults.get(name, False), bool) or rest[0] in ("true", "false"))
            ):
                value = rest.pop(0)
            if name == "config" and value:
                configs.append(value)
            texts[name] = value
        from_files: Texts = {}
        for config in configs:
            from_files |= (found := read_options(config))
            with options_from(config):
                check_options(self.kinds, found)
        check_options(self.kinds, texts)
        return arguments, from_files | texts

    def inputs(self, arguments: Sequence[str]) -> Texts:
        """The arguments but for the outputs, each under its name and a number."""
        words: Texts = {}
        for name, value in inspect.signature(self.run).bind_partial(None, *arguments).arguments.items():
            values = [value] if isinstance(value, str) else value or ()
            words |= {f"{name} {index}": word for index, word in enumerate(values)}
        return {name: word for name, word in words.items() if not _NOT_AN_INPUT.match(name)}

    def accepts(self, arguments: Sequence[str]) -> bool:
        try:
            inspect.signature(self.run).bind(None, *arguments)
        except TypeError:
            return False
        return True
