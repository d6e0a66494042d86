"""What recognising or aligning a long key needs beyond its pieces: its transcript shared out, and one result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from ...decoding._joining import join_results
from ...decoding._result import Result
from ...errors import UtteranceError
from ...features.pipeline import cmvn_stats
from ...io._long_arrays import RowFile
from ...log import logger
from ...methods.gmm._gaps import Gaps
from ...methods.gmm.scores import Scores
from .._long_recordings import LongRecording, scores_of_rows
from .._speaker import Speaker, known, run_steps
from ..front_end._enhancement import enhanced_features
from ..front_end._noise_steps import FRONT_END_STEPS
from ._models import Models

Cut = tuple[str, int, int]  # a piece's key, its first frame, and the one after its last


@runtime_checkable
class SharesTranscripts(Protocol):
    """A searcher that follows transcripts, and can give each piece of a recording its own words."""

    def split(self, key: str, scores: Scores, cuts: Sequence[Cut]) -> list[Cut]:
        """The cuts, moved so that none is in a word. From then on it answers for their keys."""


def _first_scores(models: Models, recording: LongRecording) -> Scores:
    """Of every frame, from enhanced features. They need no search, and so no words."""
    front = models.front
    features = RowFile()
    for group in recording.groups():
        speaker = Speaker(recording.whole.key, list(map(recording.utterance, group)))
        speaker = run_steps(models, FRONT_END_STEPS, speaker)
        for _, error in speaker.failures:
            raise error
        options = models.options.enhancing
        enhanced = {one.key: enhanced_features(front, one, options, None) - front.shift for one in speaker.utterances}
        cmvn = np.sum([cmvn_stats(statics) for statics in enhanced.values()], axis=0)
        for key, statics in enhanced.items():
            features.write(recording.pieces[key].first, models.pipeline(statics, cmvn))
    rows = scores_of_rows(features.array())
    return Scores(rows.num_frames, lambda frames: models.first_gmm.log_likelihoods(rows.part(frames)))


def with_shared_transcript(models: Models, searcher: SharesTranscripts, recording: LongRecording) -> LongRecording:
    cuts = [(key, piece.first, piece.end) for key, piece in recording.pieces.items()]
    moved = searcher.split(recording.whole.key, _first_scores(models, recording), cuts)
    pieces = {key: replace(recording.pieces[key], first=first, end=end) for key, first, end in moved if first < end}
    return replace(recording, pieces=pieces)


def joined_result(models: Models, recording: LongRecording, outcomes: list[Result | UtteranceError]) -> Result:
    """A piece that failed is taken for silence, so that the rest is not lost."""
    searcher = known(models.searcher)

    def result_of(key: str, outcome: Result | UtteranceError) -> Result:
        if isinstance(outcome, Result):
            return outcome
        piece = recording.pieces[key]
        logger.warning(f"{key} is taken for silence: {outcome}")
        nothing = np.zeros((1, models.system.gmm.num_pdfs), np.float32)
        gaps = Gaps(np.ones(piece.end - piece.first, bool), np.zeros(0))
        return searcher.recognise(key, Scores(1, nothing.__getitem__, gaps))

    if isinstance(outcomes[0], UtteranceError) and not any(isinstance(one, Result) for one in outcomes):
        raise outcomes[0]
    results = list(map(result_of, recording.pieces, outcomes))
    return getattr(searcher, "join", join_results)(results, list(map(recording.speaker_of, recording.pieces.values())))
