"""The module paths, names, keywords and options of earlier releases, which keep working."""

import functools
import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T")

# An old module, and those that now hold what it held.
MODULES = {
    "commands.enhance_feats": "pipelines.front_end.options",
    "commands.recognising": "pipelines.recognition.options",
    "commands.shared": "pipelines.front_end.options",
    "decoder": "decoding.decoder",
    "io.graph": "decoding.graph",
    "io.scripts": "io.scp",
    "methods.ascent": "methods.gmm.ascent",
    "methods.basis": "methods.noise.basis",
    "methods.cmllr": "methods.adaptation.cmllr",
    "methods.discriminative": "methods.adaptation.discriminative",
    "methods.distortion": "methods.noise.distortion",
    "methods.enhancement": "methods.noise.enhancement",
    "methods.environments": "methods.noise.environments",
    "methods.estimation": "methods.noise.estimation",
    "methods.joint": "methods.adaptation.clean_mllr",
    "methods.lsi": "methods.noise.lsi",
    "methods.mixtures": "methods.gmm.mixtures",
    "methods.nat": "methods.noise.nat",
    "methods.online": "methods.noise.online",
    "methods.passes": "methods.adaptation.multipass renamed",
    "methods.prediction": "methods.noise.prediction",
    "methods.regression": "methods.adaptation.regression",
    "methods.scoring": "reporting.error_rates",
    "methods.statistics": "methods.gmm.statistics",
    "models.system": "models.saving",
    "pipelines.adaptive_training": "pipelines.training.adaptive",
    "pipelines.batch": "pipelines.jobs.batch",
    "pipelines.cluster": "pipelines.jobs.schedulers",
    "pipelines.corpus": "pipelines.data.corpus",
    "pipelines.corruption": "pipelines.data.corruption",
    "pipelines.data_dirs": "pipelines.data.directories",
    "pipelines.diagnosis": "pipelines.data.diagnosis",
    "pipelines.enrolled": "pipelines.adaptation.stored",
    "pipelines.enrolment": "pipelines.adaptation.adaptation_data",
    "pipelines.evaluation": "reporting.evaluation",
    "pipelines.factored": "pipelines.adaptation.factored",
    "pipelines.frontend": "pipelines.front_end.front_end pipelines.front_end.options pipelines.front_end.noise_table",
    "pipelines.gmm_training": "pipelines.training.gmm",
    "pipelines.inputs": "pipelines.data.layout",
    "pipelines.mean_adaptation": "pipelines.adaptation.regression",
    "pipelines.noisy_training": "pipelines.training.noisy",
    "pipelines.prediction": "pipelines.adaptation.prediction",
    "pipelines.recognition": "pipelines.recognition.recognition pipelines.recognition.options",
    "pipelines.recordings": "pipelines.data.recordings",
    "pipelines.sharding": "pipelines.jobs.sharding",
    "pipelines.speakers": "pipelines.data.speakers",
    "pipelines.streaming": "pipelines.front_end.streaming",
    "pipelines.training": "pipelines.training.loop",
    "plots": "reporting.plots",
    "report": "reporting.page",
    "search": "decoding.search",
}
NAMES = {
    "Enrolled": "StoredAdaptation",
    "EnrolledOptions": "StoredOptions",
    "Enrolment": "AdaptationData",
    "EnrolmentOptions": "AdaptationDataOptions",
    "Listener": "Aligner",
    "ParallelSearch": "Search",
    "Recipe": "RecognitionOptions",
    "Recogniser": "Recognition",
}
# Keywords and attributes of the classes marked `with_old_keywords`, and options.
KEYWORDS = {
    "cohorts": "nearest",
    "contest": "mce",
    "enrolled": "stored",
    "listener": "aligner",
    "num_rivals": "num_competitors",
    "physics": "distortion",
    "recipe": "options",
    "rivals": "competitors",
}
KERNELS = {"judge": "classification_loss"}


def _with_new_keywords(function: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> T:
        old = {KEYWORDS[name]: keywords.pop(name) for name in KEYWORDS.keys() & keywords.keys()}
        return function(*arguments, **keywords | old)

    return call


def with_old_keywords(kind: type[T]) -> type[T]:
    for name, member in list(vars(kind).items()):
        if isinstance(member, classmethod):
            setattr(kind, name, classmethod(_with_new_keywords(member.__func__)))
        elif name == "__init__":
            setattr(kind, name, _with_new_keywords(member))
    for old, new in KEYWORDS.items():
        if new in getattr(kind, "__dataclass_fields__", ()):
            setattr(kind, old, property(functools.partial(lambda name, self: getattr(self, name), new)))
    return kind


def best_chain(
    listener: Any,
    pipeline: Any,
    estimator: Any,
    noisy: Any,
    estimates: Any,
    enhanced: Any,
    with_deltas: Any,
    shift: Any,
    clean: Any,
) -> Any:
    from .methods.adaptation.best import BestChain, BestSystem

    system = BestSystem(listener, pipeline, estimator, with_deltas, shift, clean)
    return BestChain(system, noisy, estimates, enhanced).run().score


def include_arcs(self: Any, reader: Any, arcs: Any) -> None:
    """GraphSummary.include, from when graphs were read in Python."""
    if len(arcs):
        lowest = min(arcs[field].min() for field in ("input", "output", "target"))
        if lowest < 0 or arcs["target"].max() >= self.num_states or not (arcs["weight"] > -float("inf")).all():
            reader.fail("the graph is damaged: an arc has an impossible label, weight or target; run mkgraph.sh again")
        self.num_arcs += len(arcs)
        self.max_input = max(self.max_input, int(arcs["input"].max()))
        self.max_output = max(self.max_output, int(arcs["output"].max()))


def _forward(module: ModuleType) -> None:
    """Gives it what it lacks of its old names."""
    homes = MODULES[module.__name__.partition(".")[2]].split()

    def public() -> dict[str, Any]:
        found: dict[str, Any] = {}
        for home in reversed(homes):
            found |= vars(importlib.import_module(f"{__package__}.{home}"))
        return found | {old: found[new] for old, new in NAMES.items() if new in found}

    def find(name: str) -> Any:
        if name == "__all__":
            return [name for name in public() | vars(module) if not name.startswith("_")]
        is_child = "__path__" in vars(module) and PathFinder.find_spec(name, module.__path__)
        if name.startswith("__") or is_child or name not in (found := public()):
            raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
        return found[name]

    vars(module)["__getattr__"] = find


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        _forward(module)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != __package__ or rest not in MODULES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(name, spec.origin or "")
        return spec


sys.meta_path.insert(0, _Finder)
