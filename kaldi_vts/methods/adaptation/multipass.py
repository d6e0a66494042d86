"""Decoding in several passes, adapting to one speaker in between."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._host import Lattice
from ...arrays import Array, Floats, Ints
from ...errors import UtteranceError
from ...features.pipeline import apply_transform
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ..gmm.scores import Scores, Wanted, every_pdf
from ..gmm.statistics import find_posteriors
from ..noise.enhancement import EnhanceOptions
from ..noise.estimation import Estimate, NoiseEstimator
from ..noise.tracking import NoiseTrack
from .clean_mllr import CleanMllr
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity

Scorer = Callable[[str], Floats]  # an utterance's log-likelihoods, by its key
Table = dict[str, Floats]

_FORM = TransformOptions()
_SECOND_ENHANCEMENT = EnhanceOptions(smooth=1, correct_deltas=False)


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
        gmm, features = self.gmm, self.transformed(key)
        return Scores(len(features), lambda frames: gmm.log_likelihoods(features[frames], wanted(frames)))

    def update(self, paths: dict[str, Ints]) -> None:
        """As in Kaldi's decode_fmllr.sh, the model that is in use shares the frames out for the final one."""
        target = self._aligner.gmm
        total = CmllrStatistics.zeros(target.dim)
        for key, path in paths.items():
            posteriors = find_posteriors(self.gmm, self.transformed(key), self._aligner.pdfs(path))
            total.add(CmllrStatistics.of(target.packed, posteriors, self.features[key]))
        if (kind := self._aligner.fmllr_type) == "none":
            return
        found = estimate_cmllr(total, TransformOptions(kind), self.transform)
        if found.kind in (kind, "block"):
            self.gmm, self.transform = target, found.transform.astype(np.float32)

    def run(self, passes: int) -> Fmllr:
        for _ in range(passes):
            self.update(self._aligner.align(self.features, self.score))
        return self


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
