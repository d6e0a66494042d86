"""A model and a dictionary, ready to align audio with words."""

import contextlib
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import cast

from ..._config import Config
from ...decoding._alignment.dictionary import read_dictionary
from ...decoding._alignment.normalisation import Token, normalise
from ...decoding._alignment.options import AlignmentOptions
from ...decoding._alignment.result import AlignedResult
from ...decoding._alignment.searcher import TranscriptSearcher
from ...io.audio import Audio
from ...io.inputs import fingerprint
from ...models._tree import tree_of
from ...models.system import System
from .._runner import Data
from ..data._feature_options import FeatureOptions
from ..data._model_config import find_pitch_config
from ..data._resolve import IN_MEMORY, from_audio
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from ..recognition._recognition import Recognition, frame_shift
from .options import TextOptions
from .pretrained import pretrained_dictionary, pretrained_model

_OF_THE_RUN = ("num_threads", "shard", "audio_directory")  # options that leave a file's alignment as it is


class AudioAligner:
    """`config` has the options of ALIGNING. `stack` closes the temporary files."""

    def __init__(self, stack: contextlib.ExitStack, model: str, dictionary: str, config: Config) -> None:
        self._dictionary = pretrained_dictionary(dictionary)
        self._transcripts: dict[str, Sequence[str]] = {}
        self._in_use = threading.Lock()
        self._recognition = Recognition.open(
            stack, pretrained_model(model), IN_MEMORY, config, self._open_searcher, aligning=True
        )
        self.config = self._recognition.config
        self.data = self._recognition.data

    def _open_searcher(self, system: System, config: Config) -> TranscriptSearcher:
        tree = tree_of(system)
        self.lexicon = read_dictionary(self._dictionary, system, config.get(TextOptions).normalise_text)
        options = config.get(AlignmentOptions)
        self._searcher = TranscriptSearcher(system, tree, self.lexicon, self._transcripts, options, frame_shift(config))
        return self._searcher

    def tokens(self, text: str) -> list[Token]:
        """The words of a transcript, as they are looked up in the dictionary."""
        if self.config.get(TextOptions).normalise_text:
            return normalise(text, self.lexicon.pronunciations)
        return [Token(word) for word in text.split()]

    def fingerprint(self) -> str:
        """Of the model and the options, but not of the dictionary."""
        features = self.config.get(FeatureOptions)
        words = {name: str(value) for name, value in self.config.given.items() if name not in _OF_THE_RUN}
        words["model"] = self._recognition.models.system.name
        words["mfcc_config"] = features.mfcc_config
        words["pitch_config"] = find_pitch_config(features.mfcc_config, "") if features.extra_dims else ""
        return fingerprint(words)

    def __call__(
        self,
        recordings: Iterable[tuple[str, Audio]],
        speakers: Mapping[str, str],
        transcripts: Mapping[str, Sequence[str]],
        batch: Batch,
    ) -> Iterator[tuple[str, AlignedResult]]:
        """All three are by key, with each speaker's recordings together. Calls from several threads take turns."""
        detect_speech = bool(self.config.given.get("detect_speech", True))
        source = from_audio(IN_MEMORY, lambda _: recordings, self.config.get(FeatureOptions), detect_speech)
        recognition = self._recognition.on(Data(source, Speakers("the corpus", dict(speakers))))
        with self._in_use:
            self._searcher.forget()  # the last call may have been interrupted
            self._transcripts.clear()
            self._transcripts.update(transcripts)
            yield from cast(Iterator[tuple[str, AlignedResult]], recognition.results(batch))
