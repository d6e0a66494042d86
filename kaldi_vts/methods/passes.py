"""Decoding in several passes, adapting to one speaker in between."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Floats, Ints
from ..errors import UtteranceError
from ..features.pipeline import Pipeline, apply_transform, cmvn_stats
from ..io.objects import Posterior
from ..models.gmm import Gmm
from . import nat
from .ascent import Arrays
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity
from .enhancement import EnhanceOptions, enhance
from .estimation import Estimate, NoiseEstimator
from .joint import CleanMllr, back_projected
from .scores import Scores
from .statistics import find_posteriors

Scorer = Callable[[str], Floats]  # an utterance's log-likelihoods, by its key
Table = dict[str, Floats]

_FORM = TransformOptions()
_MLLR_STEPS = 2
_FEATURE_SHARE = np.float32(0.4)  # of the enhanced features' log-likelihood, against the compensated model's
_SECOND_ENHANCEMENT = EnhanceOptions(smooth=1)


@dataclass(frozen=True, eq=False)
class Listener:
    """What the passes need of a recogniser. The two arrays are indexed by transition-id."""

    gmm: Gmm
    first_gmm: Gmm  # for features without a speaker's transform: a SAT system's alignment model
    search: Callable[[str, Floats], Ints]  # the best path's transition-ids
    pdf_of: Ints
    weights: Floats  # low for silence, which says little of a speaker
    fmllr_type: str = "full"

    def align(self, keys: Table, scorer: Scorer) -> dict[str, Ints]:
        """An utterance that cannot be decoded is left out, and the last pass reports it."""
        paths = {}
        for key in keys:
            with contextlib.suppress(UtteranceError):
                paths[key] = self.search(key, scorer(key))
        return paths

    def pdfs(self, path: Ints, weighted: bool = True) -> Posterior:
        pdfs = Posterior.from_alignment(self.pdf_of[path])
        return Posterior(len(path), pdfs.frames, pdfs.ids, self.weights[path]) if weighted else pdfs


class Fmllr:
    """A speaker's transform, and the model that goes with it. Too little speech for one leaves the first model."""

    def __init__(self, listener: Listener, features: Table) -> None:
        self._listener, self.features = listener, features
        self.gmm, self.transform = listener.first_gmm, identity(listener.gmm.dim).astype(np.float32)

    def transformed(self, key: str) -> Floats:
        return apply_transform(self.features[key], self.transform)

    def score(self, key: str) -> Floats:
        return self.scores(key).whole()

    def scores(self, key: str) -> Scores:
        return Scores.of(self.gmm.log_likelihoods, self.transformed(key))

    def update(self, paths: dict[str, Ints]) -> None:
        """As in Kaldi's decode_fmllr.sh, the model that is in use shares the frames out for the final one."""
        target = self._listener.gmm
        total = CmllrStatistics.zeros(target.dim)
        for key, path in paths.items():
            posteriors = find_posteriors(self.gmm, self.transformed(key), self._listener.pdfs(path))
            total.add(CmllrStatistics.of(target.packed, posteriors, self.features[key]))
        if (kind := self._listener.fmllr_type) == "none":
            return
        found = estimate_cmllr(total, TransformOptions(kind), self.transform)
        if found.kind in (kind, "block"):
            self.gmm, self.transform = target, found.transform.astype(np.float32)

    def run(self, passes: int) -> Fmllr:
        for _ in range(passes):
            self.update(self._listener.align(self.features, self.score))
        return self


class CompensatedSpeaker:
    """A cepstral model, compensated for each of a speaker's noises and adapted to the speaker underneath."""

    def __init__(
        self, listener: Listener, estimator: NoiseEstimator, clean: Gmm, noisy: Table, estimates: dict[str, Estimate]
    ) -> None:
        self._listener, self._estimator, self._noisy = listener, estimator, noisy
        self.clean, self.estimates = clean, estimates

    def score(self, key: str) -> Floats:
        return self._estimator.distortion.log_likelihoods(self.clean, self.estimates[key].environment, self._noisy[key])

    def update(self, paths: dict[str, Ints]) -> None:
        """Re-estimates the noises along the paths, and then MLLR on the clean means."""
        estimator, listener = self._estimator, self._listener
        for key, path in paths.items():
            self.estimates[key] = estimator.refine(
                self.estimates[key], self.clean, self._noisy[key], listener.pdfs(path, False), 1
            )
        if sum(listener.weights[path].sum() for path in paths.values()) < _FORM.min_count:
            return
        mllr = CleanMllr(self.clean, estimator.distortion.basis.dim)
        for _ in range(_MLLR_STEPS):
            totals: Arrays = {}
            for key, path in paths.items():
                environment = self.estimates[key].environment
                statistics = estimator.distortion.expect(mllr.gmm, environment, self._noisy[key], listener.pdfs(path))
                rows = nat.model_derivatives(estimator.distortion, mllr.gmm, environment, statistics)
                nat.add_rows(totals, self.clean.num_gaussians, *rows)
            mllr.step(totals)
        self.clean = mllr.gmm

    def enhanced(self, key: str, path: Ints) -> Floats:
        """FVTS-0 from the recogniser's own posteriors."""
        distortion, environment, pdfs = (
            self._estimator.distortion,
            self.estimates[key].environment,
            self._listener.pdfs(path, False),
        )
        return enhance(distortion, self.clean, environment, self._noisy[key], _SECOND_ENHANCEMENT, pdfs=pdfs)


def _through(pipeline: Pipeline, statics: Table, shift: Array) -> Table:
    stats = sum(cmvn_stats(matrix - shift) for matrix in statics.values())
    return {key: pipeline(matrix - shift, np.asarray(stats)) for key, matrix in statics.items()}


def best_chain(
    listener: Listener,
    pipeline: Pipeline,
    estimator: NoiseEstimator,
    noisy: Table,
    estimates: dict[str, Estimate],
    enhanced: Table,
    with_deltas: Callable[[Array], Floats],
    shift: Array,
    clean: Gmm | None,
    fmllr_passes: int = 1,
) -> Scorer:
    """The chain that docs/methods.md sets out, for one speaker.

    `noisy` has deltas and `enhanced` has none. `clean` is the model in the space of those features, if it
    has one; `shift` takes statics from that space to the model's own.
    """
    fmllr = Fmllr(listener, _through(pipeline, enhanced, shift))
    paths = None
    if clean is None:
        paths = listener.align(noisy, fmllr.run(fmllr_passes).score)
        final = np.concatenate([fmllr.transformed(key) for key in noisy])
        cepstra = np.concatenate([with_deltas(enhanced[key]) for key in noisy])
        if len(final) < _FORM.min_count:
            return fmllr.score
        clean = back_projected(fmllr.gmm, final, cepstra)
    else:
        fmllr.run(fmllr_passes - 1)
    speaker = CompensatedSpeaker(listener, estimator, clean, noisy, estimates)
    speaker.update(listener.align(noisy, speaker.score) if paths is None else paths)
    fmllr.update(listener.align(noisy, speaker.score))
    paths = listener.align(
        noisy, lambda key: _FEATURE_SHARE * fmllr.score(key) + (1 - _FEATURE_SHARE) * speaker.score(key)
    )
    fmllr.features = _through(
        pipeline, enhanced | {key: speaker.enhanced(key, path) for key, path in paths.items()}, shift
    )
    fmllr.update(paths)
    return fmllr.score
