"""Aligner: what align-corpus does, for Python programs."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any, NoReturn, overload

from numpy.typing import ArrayLike

from ._arguments import Name, StrictBatch, _audio, _is_audio, keywords
from ._config import Config
from .api import _Component
from .decoding._alignment.result import AlignedResult
from .errors import UsageError
from .pipelines._corpus.aligner import AudioAligner
from .pipelines._corpus.options import ALIGNING
from .pipelines._corpus.plan import is_unknown
from .pipelines._runner import Data
from .pipelines.jobs.batch import ThreadOptions
from .pipelines.jobs.blas import one_blas_thread

Sound = Name | tuple[ArrayLike, int]  # a file's name, or samples and their rate


class Aligner(_Component):
    """Finds when each word and phone of a transcript is said, as align-corpus does.

    `model` is a Montreal Forced Aligner model, or a Kaldi model's folder with its tree and phones.txt. `dictionary`
    has a word and its phones on each line. The keywords are options of align-corpus, and None leaves its default.
    Threads may share an Aligner, but their calls take turns. It can be pickled.

        aligner = Aligner("english.zip", "english.dict")
        aligner.align("c.wav", "The words spoken.").phones
    """

    OPTIONS = ALIGNING

    def __init__(
        self,
        model: Name,
        dictionary: Name,
        *,
        method: str | None = None,
        mfcc_config: Name | None = None,
        denoiser: Name | None = None,
        channel: int | None = None,
        reverb: bool | None = None,
        normalise_text: bool | None = None,
        allow_errors: bool | None = None,
        num_threads: int | None = None,
        detect_speech: bool | None = None,
        cut_above: float | None = None,
        acoustic_scale: float | None = None,
        transition_scale: float | None = None,
        self_loop_scale: float | None = None,
        beam: float | None = None,
        retry_beam: float | None = None,
        boost_silence: float | None = None,
        **others: NoReturn,
    ) -> None:
        self._begin(model, keywords(locals(), "model", "dictionary"), os.fspath(dictionary))

    def _load(self, model: str, features: str, config: Config, dictionary: str) -> tuple[Data, Config]:
        with contextlib.ExitStack() as stack:
            self._aligner = AudioAligner(stack, model, dictionary, config)
            self._stack = stack.pop_all()
        return self._aligner.data, self._aligner.config

    def _words(self, text: str) -> list[str]:
        return [token.text for token in self._aligner.tokens(text)]

    def unknown_words(self, text: str) -> list[str]:
        """The words of `text` that the dictionary lacks, each once. They are aligned without phones of their own."""
        return [word for word in dict.fromkeys(self._words(text)) if is_unknown(word, self._aligner.lexicon)]

    @overload
    def align(self, audio: Mapping[str, Sound], text: Mapping[str, str]) -> dict[str, AlignedResult]: ...
    @overload
    def align(self, audio: Sound, text: str) -> AlignedResult: ...
    @one_blas_thread()
    def align(self, audio: Any, text: Any) -> Any:
        """`audio` is a file's name, or samples and their rate, and `text` is what is said in it.

        Two dicts with the same keys give a dict of results. They are taken for one speaker's utterances, which are
        adapted to together, and so align better in noise.
        """
        sounds = audio if isinstance(audio, Mapping) else {"utterance": audio}
        texts = text if isinstance(text, Mapping) else {"utterance": text}
        if sounds.keys() != texts.keys() or not all(isinstance(one, str) for one in texts.values()):
            raise UsageError("give audio and its transcript as a string, or two dicts of those with the same keys")
        transcripts = {}
        for key in sounds:
            if not _is_audio(sounds[key]):
                raise UsageError(f"{key}: give audio as a file's name, or as (samples, rate)")
            transcripts[str(key)] = self._words(texts[key])
            if not transcripts[str(key)]:
                raise UsageError(f"{key}: its transcript has no words; give what is said")
        recordings = ((str(key), _audio(key, sound)) for key, sound in sounds.items())
        batch = StrictBatch(self._config.get(ThreadOptions).num_threads)
        found = self._aligner(recordings, dict.fromkeys(transcripts, "speaker"), transcripts, batch) if sounds else ()
        results = [result for _, result in found]
        return dict(zip(sounds, results, strict=True)) if isinstance(audio, Mapping) else results[0]
