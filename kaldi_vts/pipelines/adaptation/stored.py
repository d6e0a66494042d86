"""Stored transforms and adapted models, looked up for each utterance."""

import contextlib
import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...arrays import Array
from ...errors import KaldiVtsError, UsageError
from ...io.objects import Codec
from ...io.spool import Spool
from ...io.tables import read_map, read_table
from ...log import logger
from ...models.gmm import AM_DIAG_GMM, Gmm
from ...models.mean_transforms import MEAN_TRANSFORMS, MeanTransforms, read_base_classes
from ...models.system import System
from ...settings import option
from .factored import Cascade, CascadeOptions, read_transforms

_CACHED_MODELS = 4
_EVERYONE = "*"  # the key, in a table of transforms, that serves whoever has no other


@dataclass(frozen=True)
class StoredTransformOptions(CascadeOptions):
    transforms: str = option("", "rspecifier of CMLLR transforms, by speaker or by utterance")
    utt2transform: str = option("", "each utterance's key in those tables; without it, --utt2spk")


@dataclass(frozen=True)
class StoredOptions(StoredTransformOptions):
    mllr: str = option("", "rspecifier of transforms from est-lr, by speaker or by utterance")
    models: str = option("", "rspecifier of adapted models from est-lr --write-models")
    regtree: str = option(
        "", "the regression tree of --mllr, if it needs one; else the file regtree beside it", kw_only=True
    )

    @property
    def any_given(self) -> bool:
        return bool(self.transforms or self.env_transforms or self.mllr or self.models)


class StoredTransforms:
    def __init__(self, dim: int | None, options: StoredTransformOptions, utt2spk: dict[str, str]) -> None:
        self.cascade, self._table = Cascade.load(dim, options), options.transforms
        if options.transforms:
            self.cascade.transforms["speaker"] = read_transforms(options.transforms, self.cascade.dim)
        self._owners = read_map(options.utt2transform) if options.utt2transform else utt2spk
        self._warned: set[str] = set()

    def owner(self, key: str, known: Any, table: str) -> str | None:
        """The key that an utterance has among those `known`. An unknown speaker is named once."""
        name = key if key in known else self._owners.get(key, key)
        if name not in known and _EVERYONE in known:
            return _EVERYONE
        if name not in known and name not in self._warned:
            self._warned.add(name)
            logger.warning(
                f"'{table}' has nothing for {name}, who is left unadapted (see --utt2spk and --utt2transform)"
            )
        return name if name in known else None

    def speaker(self, key: str) -> str | None:
        return self.owner(key, self.cascade.transforms["speaker"], self._table) if self._table else None

    def transform(self, key: str) -> Array:
        """An unknown speaker gets the environment's transform alone."""
        return self.cascade.composed(self.speaker(key) or "", self.cascade.env_of(key))


class StoredAdaptation(StoredTransforms):
    def __init__(
        self, stack: contextlib.ExitStack, system: System, options: StoredOptions, utt2spk: dict[str, str]
    ) -> None:
        super().__init__(system.gmm.dim, options, utt2spk)
        if options.regtree and not options.mllr:
            raise UsageError("--regtree goes with --mllr; give that, or drop it")
        if options.mllr and options.models:
            raise UsageError("--mllr and --models are two forms of the same thing; give one")
        self._system, self._options = system, options
        self.moves_features = bool(options.transforms or options.env_transforms)
        self.models_table = options.mllr or options.models
        codec: Codec[Any] = MEAN_TRANSFORMS if options.mllr else AM_DIAG_GMM
        self._stored = stack.enter_context(Spool(codec))
        if self.models_table:
            entries = self._read_mllr() if options.mllr else self._read_models()
            for key, value in entries:
                self._stored.add(key, value)
        self._load = functools.lru_cache(_CACHED_MODELS)(self._adapted)

    def _misfit(self, key: str, found: str, wanted: str) -> KaldiVtsError:
        return KaldiVtsError(
            f"'{self.models_table}', key {key}: not made for '{self._system.name}': it is {found}, not {wanted}; "
            "run est-lr with that model, or give its tree as --regtree"
        )

    def _read_mllr(self) -> Iterator[tuple[str, MeanTransforms]]:
        """With a class for each Gaussian, where the table has one for each base class of a tree."""
        gmm, options = self._system.gmm, self._options
        classes = read_base_classes(options.regtree, gmm, self._system.name)[1] if options.regtree else None
        beside = os.path.join(os.path.dirname(options.mllr.partition(":")[2]), "regtree")
        for key, value in read_table(options.mllr, MEAN_TRANSFORMS):
            if classes is None and not value.fits(gmm) and os.path.isfile(beside):
                classes = read_base_classes(beside, gmm, self._system.name)[1]
            if classes is not None and len(value.classes) == classes.max() + 1:
                value = MeanTransforms(value.matrices, value.classes[classes])
            if not value.fits(gmm):
                found = "{} by {}, for {} classes".format(*value.matrices.shape[1:], len(value.classes))
                raise self._misfit(key, found, f"{gmm.dim} by {gmm.dim + 1}, for 1 or {gmm.num_gaussians}")
            yield key, value

    def _read_models(self) -> Iterator[tuple[str, Gmm]]:
        for key, gmm in read_table(self._options.models, AM_DIAG_GMM):
            found, wanted = (f"{one.num_pdfs} pdfs of dimension {one.dim}" for one in (gmm, self._system.gmm))
            if found != wanted:
                raise self._misfit(key, found, wanted)
            yield key, gmm

    def _adapted(self, name: str) -> Gmm:
        gmm: Gmm = self._stored[name](self._system.gmm) if self._options.mllr else self._stored[name]
        return gmm

    def model(self, key: str) -> Gmm | None:
        """The speaker's own Gaussians, if there are any."""
        name = self.owner(key, self._stored, self.models_table) if self.models_table else None
        return None if name is None else self._load(name)
