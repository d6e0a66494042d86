"""The classes that held a speaker's passes in tables by key, over the values that the steps use."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._host import Lattice
from ..arrays import Array, Floats, Ints
from ..errors import UtteranceError
from ..features.pipeline import Pipeline, SpliceOptions, apply_transform
from ..io.objects import Posterior
from ..methods.adaptation import _extended_vts, _fmllr
from ..methods.adaptation._extended_vts import Aligned, ExtendedVts
from ..methods.adaptation.clean_mllr import CleanMllr
from ..methods.adaptation.cmllr import TransformOptions, identity
from ..methods.adaptation.residual import sharpening
from ..methods.gmm.scores import Scores, Wanted, every_pdf
from ..methods.noise.distortion import Distortion, Environment
from ..methods.noise.estimation import Estimate, NoiseEstimator
from ..methods.noise.tracking import NoiseTrack
from ..models.gmm import Gmm
from ..pipelines.recognition._best_steps import _SECOND_ENHANCEMENT
from ..pipelines.recognition._guiding import _BLOCK, _KEPT_ARCS
from ._hook import with_old_keywords

Scorer = Callable[[str], Floats]  # an utterance's log-likelihoods, by its key
Table = dict[str, Floats]

_FORM = TransformOptions()


def paths_of(keys: Iterable[str], path: Callable[[str], Ints]) -> dict[str, Ints]:
    """An utterance that cannot be decoded is left out, and the last pass reports it."""
    paths = {}
    for key in keys:
        with contextlib.suppress(UtteranceError):
            paths[key] = path(key)
    return paths


class LatticeDecoder(Protocol):
    def search_lattice(self, key: str, likelihoods: Iterable[Array], share: float) -> tuple[Ints, Lattice | None]: ...
    def rescore(self, likelihoods: Iterable[Array], lattice: Lattice) -> Ints: ...


@dataclass(frozen=True, eq=False)
class Aligner:
    """What the passes need of a recogniser. The two arrays are indexed by transition-id."""

    gmm: Gmm
    first_gmm: Gmm  # for features without a speaker's transform: a SAT system's alignment model
    search: Callable[[str, Any], Ints]  # the best path's transition-ids, for frames x pdfs
    pdf_of: Ints
    weights: Floats  # low for silence, which says little of a speaker
    fmllr_type: str = "full"
    lattices: LatticeDecoder | None = None  # with one, `search` must also take its likelihoods in blocks

    def align(self, keys: Table, scorer: Scorer) -> dict[str, Ints]:
        return paths_of(keys, lambda key: self.search(key, scorer(key)))

    def pdfs(self, path: Ints, weighted: bool = True) -> Posterior:
        pdfs = Posterior.from_alignment(self.pdf_of[path])
        return Posterior(len(path), pdfs.frames, pdfs.ids, self.weights[path]) if weighted else pdfs


@with_old_keywords
class Fmllr:
    """A speaker's transform, and the model that goes with it. Too little speech for one leaves the first model."""

    def __init__(self, aligner: Aligner, features: Table) -> None:
        self._aligner, self.features = aligner, features
        self.gmm, self.transform = aligner.first_gmm, identity(aligner.gmm.dim).astype(np.float32)

    def transformed(self, key: str) -> Floats:
        return apply_transform(self.features[key], self.transform)

    def score(self, key: str) -> Floats:
        return self.scores(key).whole()

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        return _fmllr.Fmllr(self.gmm, self.transform).scores(self.features[key], wanted)

    def update(self, paths: dict[str, Ints]) -> None:
        aligner = self._aligner
        aligned = ((self.features[key], aligner.pdfs(path)) for key, path in paths.items())
        found = _fmllr.Fmllr(self.gmm, self.transform).updated(aligner.gmm, aligner.fmllr_type, aligned)
        self.gmm = found.gmm
        self.transform = found.transform

    def run(self, passes: int) -> Fmllr:
        for _ in range(passes):
            self.update(self._aligner.align(self.features, self.score))
        return self


@with_old_keywords
class CompensatedSpeaker:
    """A cepstral model, compensated for each of a speaker's noises and adapted to the speaker underneath."""

    def __init__(
        self, aligner: Aligner, estimator: NoiseEstimator, clean: Gmm, noisy: Table, estimates: dict[str, Estimate]
    ) -> None:
        self._aligner, self._estimator, self._noisy = aligner, estimator, noisy
        self.clean, self.estimates = clean, estimates
        self._tracks: dict[str, tuple[Estimate, NoiseTrack]] = {}

    def track(self, key: str) -> NoiseTrack:
        estimate = self.estimates[key]
        if key not in self._tracks or self._tracks[key][0] is not estimate:
            self._tracks[key] = estimate, NoiseTrack.of(self._estimator, estimate.environment, self._noisy[key])
        return self._tracks[key][1]

    def score(self, key: str) -> Floats:
        return self.scores(key).whole()

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        return self.track(key).scores(self._estimator.distortion, self.clean, self._noisy[key], wanted)

    def update(self, paths: dict[str, Ints]) -> None:
        """Re-estimates the noises along the paths, and then MLLR on the clean means."""
        estimator, aligner = self._estimator, self._aligner
        for key, path in paths.items():
            self.estimates[key] = estimator.refine(
                self.estimates[key], self.clean, self._noisy[key], aligner.pdfs(path, False), 1
            )
        if sum(aligner.weights[path].sum() for path in paths.values()) < _FORM.min_count:
            return
        mllr = CleanMllr(self.clean, estimator.distortion.basis.dim)
        seen = ((self.estimates[key].environment, self._noisy[key], aligner.pdfs(path)) for key, path in paths.items())
        mllr.step_along(estimator.distortion, seen)
        self.clean = mllr.gmm

    def enhanced(self, key: str, path: Ints) -> Floats:
        """FVTS-0 from the recogniser's own posteriors."""
        distortion, pdfs = self._estimator.distortion, self._aligner.pdfs(path, False)
        return self.track(key).enhance(distortion, self.clean, self._noisy[key], _SECOND_ENHANCEMENT, pdfs)


Scoring = Callable[[str, Wanted], Scores]


def _scores(scoring: Scoring, key: str, wanted: Wanted = every_pdf) -> Scores:
    return scoring(key, wanted).in_blocks(_BLOCK)


class GuidingPasses:
    """Over one speaker's utterances."""

    def __init__(self, aligner: Aligner, keys: Iterable[str]) -> None:
        self._aligner, self._keys = aligner, dict.fromkeys(keys)
        self._lattices: dict[str, Lattice] = {}

    def search(self, scoring: Scoring, share: float = 1) -> dict[str, Ints]:
        """With a `share` of the usual number of states. It keeps the lattices."""
        decoder, self._lattices, room = self._aligner.lattices, {}, _KEPT_ARCS

        def path(key: str) -> Ints:
            nonlocal room
            if not decoder or room <= 0:
                return self._plain(scoring, key)
            alignment, lattice = decoder.search_lattice(key, _scores(scoring, key), share)
            if lattice:
                self._lattices[key], room = lattice, room - lattice.graph.num_arcs
            return alignment

        return paths_of(self._keys, path)

    def rescore(self, scoring: Scoring) -> dict[str, Ints]:
        """An utterance without a lattice is searched in full."""
        decoder, num_pdfs = self._aligner.lattices, self._aligner.gmm.num_pdfs

        def path(key: str) -> Ints:
            if not (decoder and (lattice := self._lattices.get(key))):
                return self._plain(scoring, key)
            return decoder.rescore(_scores(scoring, key, lambda frames: lattice.pdfs(frames, num_pdfs)), lattice)

        return paths_of(self._keys, path)

    def _plain(self, scoring: Scoring, key: str) -> Ints:
        scores = _scores(scoring, key)
        return self._aligner.search(key, scores if self._aligner.lattices else scores.whole())


@dataclass(frozen=True, eq=False)
class Noisy:
    """An utterance's features, with deltas, and what is known of their noise."""

    features: Floats
    environment: Environment
    track: NoiseTrack
    scale: float  # on its log-likelihoods

    @classmethod
    def of(
        cls, estimator: NoiseEstimator, environment: Environment, features: Floats, track: NoiseTrack | None = None
    ) -> Noisy:
        track = track or NoiseTrack.of(estimator, environment, features)
        return cls(features, environment, track, 1 + sharpening(estimator, environment))


class ExtendedSpeaker(Fmllr):
    """Its `features` are the noisy ones, which go through `first` as the `enhanced` ones did, less their channel.

    `first` was estimated on the `pipeline`'s form of `enhanced` less `shift`.
    """

    def __init__(
        self,
        aligner: Aligner,
        distortion: Distortion,
        pipeline: Pipeline,
        shift: Array,
        first: Fmllr,
        enhanced: Table,
        noisy: dict[str, Noisy],
    ) -> None:
        correlation = noise_correlation(
            {key: one.features for key, one in noisy.items()},
            {key: enhanced[key] for key in noisy},
            pipeline.context,
            distortion.basis.config.level_index,
        )
        fmllr = _fmllr.Fmllr(first.gmm, first.transform)
        features = [first.features[key] for key in enhanced]
        model = ExtendedVts.fit(distortion, pipeline, shift, fmllr, list(enhanced.values()), features, correlation)
        super().__init__(aligner, {key: model.features(one.features, one.environment) for key, one in noisy.items()})
        self.gmm = first.gmm
        self._noisy = noisy
        self._extended = model

    def _current(self) -> ExtendedVts:
        return dataclasses.replace(self._extended, transform=self.transform)

    def _aligned(self, paths: dict[str, Ints]) -> list[Aligned]:
        keys = [key for key in paths if key in self.features]
        return [(self._noisy[key].environment, self.features[key], self._aligner.pdfs(paths[key])) for key in keys]

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        own = self._noisy[key]
        return self._current().scores(self.features[key], own.track, wanted).scaled(own.scale)

    def update(self, paths: dict[str, Ints], share: float = 1) -> None:
        self.transform = self._current().with_cmllr(self._aligned(paths), self._aligner.fmllr_type, share).transform

    def update_means(self, paths: dict[str, Ints]) -> None:
        self._extended = self._current().with_mllr(self._aligned(paths))


def noise_correlation(noisy: Table, clean: Table, context: SpliceOptions, level: int) -> Array:
    return _extended_vts.noise_correlation([noisy[key] for key in clean], list(clean.values()), context, level)
