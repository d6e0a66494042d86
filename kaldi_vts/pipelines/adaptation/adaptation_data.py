"""Aligned data grouped by speaker, as the final features that a model scores."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...errors import KaldiVtsError, UsageError
from ...features.pipeline import DeltaOptions
from ...io.objects import Posterior
from ...io.tables import read_word_table
from ...io.text import read_lines
from ...log import logger
from ...methods.adaptation.cmllr import Fit, TransformOptions
from ...models.system import System
from ...settings import Settings, option
from ..data.corpus import AlignedCorpus, LabelOptions
from ..data.layout import Layout
from ..data.sources import Source, read_features
from ..data.speakers import ModelFeatures, Speakers, model_layout
from ..jobs.batch import Batch


@dataclass(frozen=True)
class AdaptationDataOptions(Settings):
    spk2utt: str = option("", "speakers and their utterances; without it or --utt2spk, each utterance is a speaker")
    utt2spk: str = option("", "groups for mean normalisation; without it, those of --spk2utt")
    final_feats: bool = option(False, "the input has been through the model's whole pipeline already")
    silence_phones: str = option("", "phones such as 1:2:3, or a file such as lang/phones/silence.csl")
    silence_weight: float = option(0.0, "weight of those phones' frames in estimating transforms", low=0, high=1)


def _weights_of_phones(system: System, phones: Sequence[int], weight: float) -> Floats:
    """Indexed by transition-id: `weight` for those of `phones`, and 1 for the others."""
    return np.where(np.isin(system.transitions.phone_of, phones), weight, 1).astype(np.float32)


def frame_weights(system: System, silence_phones: str, silence_weight: float) -> Floats:
    """Indexed by transition-id."""
    text = (
        ":".join(line for _, line in read_lines(silence_phones)) if os.path.isfile(silence_phones) else silence_phones
    )
    try:
        phones = [int(word) for word in text.replace(":", " ").split()]
    except ValueError:
        raise UsageError(
            f"--silence-phones={silence_phones} is neither a list such as 1:2:3 nor a file of one"
        ) from None
    return _weights_of_phones(system, phones, silence_weight)


def weighted_pdfs(system: System, labels: Posterior, weights: Floats) -> Posterior:
    weighted = Posterior(labels.num_frames, labels.frames, labels.ids, labels.weights * weights[labels.ids])
    return weighted.renamed(system.transitions.pdf_of)


def warn_if_simpler(name: str, kind: str, count: float, options: TransformOptions) -> None:
    if kind != options.transform_type:
        instead = "the identity" if kind == "none" else f"a transform of type {kind}"
        logger.warning(
            f"{name}: {count:.0f} frames are too few or too alike for type {options.transform_type}; using {instead}"
        )


def log_gain(what: str, fits: Iterable[Fit]) -> None:
    gain, count = np.sum([(0, 0), *((fit.gain, fit.count) for fit in fits)], axis=0)
    logger.info(f"Auxiliary function gain from {what} is {gain / max(count, 1):.4f} a frame over {count:.0f} frames")


class AdaptationData:
    """`speakers` has every speaker that was named, even one whose utterances were all skipped."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        source: Source,
        labels: LabelOptions,
        options: AdaptationDataOptions,
        batch: Batch,
    ) -> None:
        self.system = system
        self._weights = frame_weights(system, options.silence_phones, options.silence_weight)
        self._final = options.final_feats
        layout = Layout(system.name, system.gmm.dim, DeltaOptions(0)) if self._final else model_layout(system)
        named = read_word_table(options.spk2utt) if options.spk2utt else {}
        owners = {key: speaker for speaker, keys in named.items() for key in keys}
        if len(owners) != sum(map(len, named.values())):
            raise KaldiVtsError(f"'{options.spk2utt}' lists an utterance twice; is it an utt2spk? Give the spk2utt")
        groups = Speakers(options.utt2spk or options.spk2utt, None if options.utt2spk else owners)
        self._pipeline = ModelFeatures(system, groups)

        def wanted() -> Iterator[tuple[str, Array]]:
            # The mean is that of all a group's features, as in cmvn.scp, whether or not they are enrolled.
            for key, matrix in read_features(source, batch):
                if not self._final and (key in groups or not named):
                    self._pipeline.accumulate(key, matrix, source)
                if key in owners or not named:
                    yield key, matrix

        self._corpus = AlignedCorpus(stack, system, source, wanted(), layout, labels, batch)
        self.checksum = self._corpus.checksum
        self.speakers = {name: [key for key in keys if key in self._corpus.features] for name, keys in named.items()}
        if not named:
            for key in self._corpus.features:
                self.speakers.setdefault(groups.of(key), []).append(key)
        self.num_utterances = len(self._corpus.features)

    def features(self, key: str) -> Floats:
        matrix = self._corpus.features[key]
        return matrix.astype(np.float32) if self._final else self._pipeline(key, matrix)

    def pdfs(self, key: str, weigh_silence: bool = True) -> Posterior:
        weights = self._weights if weigh_silence else np.ones_like(self._weights)
        return weighted_pdfs(self.system, self._corpus.labels(key), weights)
