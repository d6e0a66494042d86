"""What the classes and the commands' set-up had while the commands were loops over the classes."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from .._arguments import Files
from .._config import Config
from ..api import _reopened
from ..arrays import Floats
from ..commands._recognising import open_recognition
from ..commands.command import Call
from ..pipelines.jobs.batch import Batch, ThreadOptions
from ..pipelines.jobs.blas import one_blas_thread
from ..pipelines.recognition import _recognition as core
from ._recognition import Recognition, as_released

R = TypeVar("R")


def _search(graph: str, text: str, oov: str) -> str | core.MakeSearcher:
    return functools.partial(core.open_decoder, graph=graph, text=text, oov=oov) if graph and text else graph


def _for_table(cls: Any, model: str, features: str, texts: Mapping[str, str | None], *more: str) -> Any:
    graph, text, oov = (*more, "", "", "")[:3]
    config = Config.parse((*cls.OPTIONS, ThreadOptions), texts)
    if not text:
        return _reopened(cls, model, features, config, graph)
    component = cls.__new__(cls)
    with one_blas_thread(), contextlib.ExitStack() as stack:
        opened = core.Recognition.open(stack, model, features, config, _search(graph, text, oov), aligning=True)
        vars(component).update(_recognition=opened, _data=opened.data, _config=opened.config, _stack=stack.pop_all())
    component._files = Files()
    component._arguments = model, features, config, graph
    return component


for_table: Any = classmethod(_for_table)
recognition = property(lambda self: vars(self).setdefault("_released", as_released(self._recognition)))


def stream(self: Any, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
    return iter(self._enhancement.features(batch, finish))


@contextlib.contextmanager
def open_recogniser(
    call: Call, model: str, features: str, graph: str, text: str = "", oov: str = ""
) -> Iterator[Recognition]:
    with open_recognition(call, model, features, _search(graph, text, oov), aligning=bool(text)) as opened:
        yield as_released(opened)
