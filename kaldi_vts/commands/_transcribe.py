import dataclasses
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..decoding._last_pass import LastPassOptions
from ..decoding._result import Word
from ..errors import UsageError
from ..io import guard
from ..io.streams import write_file
from ..io.text import to_bytes
from ..log import printable
from ..methods.noise.estimation import NoiseOptions
from ..pipelines._long_recordings import talker_name
from ..pipelines.data._audio_files import _distinct, find_audio, read_files
from ..pipelines.data._resolve import IN_MEMORY, from_audio
from ..pipelines.data.speakers import Speakers
from ..pipelines.front_end.options import FeatureOptions
from ..pipelines.recognition.options import RECOGNITION
from ..reporting._transcripts import FORMATS
from ..settings import Settings, option
from ._recognising import open_recognition
from .command import Call, Command


@dataclass(frozen=True)
class TranscribeOptions(Settings):
    format: str = option("txt", "plain text, SubRip or WebVTT subtitles, or JSON", choices=tuple(FORMATS))
    output_dir: str = option("", "folder for one file for each recording; without it, all go to standard output")


def _recordings(names: Sequence[str], output_dir: str) -> dict[str, str]:
    """Each file, with its path within the folder that was named, or else its own name."""
    found = (entry for name in names for entry in find_audio(name, output_dir).items())
    return {path: within for within, path in found}


def _targets(recordings: dict[str, str], options: TranscribeOptions) -> dict[str, str]:
    if not options.output_dir:
        if len(recordings) > 1 and options.format in ("srt", "vtt"):
            raise UsageError(f"{len(recordings)} recordings need a file of subtitles each; give --output-dir=FOLDER")
        return dict.fromkeys(recordings, "-")
    if os.path.exists(options.output_dir) and not os.path.isdir(options.output_dir):
        raise UsageError(f"--output-dir={options.output_dir} is a file; give a folder")
    folder = os.path.abspath(options.output_dir)
    names = {path: f"{os.path.splitext(within)[0]}.{options.format}" for path, within in recordings.items()}
    targets = _distinct({path: os.path.join(folder, name) for path, name in names.items()})
    for target in targets.values():
        guard.check_output(target)
    return targets


def _words(
    call: Call, model: str, graph_dir: str, paths: Sequence[str], with_confidences: bool
) -> Iterator[tuple[str, list[Word]]]:
    with open_recognition(call, model, IN_MEMORY, graph_dir or ".") as recognition:
        config = recognition.config
        files = {path: path for path in paths}
        detect_speech = config.get(NoiseOptions).detect_speech
        source = from_audio(
            IN_MEMORY, lambda batch: read_files(files, batch), config.get(FeatureOptions), detect_speech
        )
        speakers = recognition.data.speakers or Speakers("the files", files)
        data = dataclasses.replace(recognition.data, source=source, speakers=speakers)
        if with_confidences:
            recognition = recognition.with_lattices()
        call.batch.expected = len(paths)
        for path, result in recognition.on(data).results(call.batch):
            yield path, [dataclasses.replace(word, speaker=word.speaker or talker_name(0)) for word in result.words]


def run(call: Call, model: str, graph_dir: str, audio: str, *more_audio: str) -> None:
    """Recognises audio files, or all those under folders, and writes what is said, when and by whom.

    A long recording is cut at its pauses, and its talkers are named speaker1, speaker2 and so on, in the order in which
    they first speak. JSON has each word's times, confidence and speaker, on one line for each recording.
    A file that cannot be read is named in the log and left out.
    """
    options = call.get(TranscribeOptions)
    targets = _targets(_recordings([audio, *more_audio], options.output_dir), options)
    for path, words in _words(call, model, graph_dir, list(targets), options.format == "json"):
        text = FORMATS[options.format](path, words)
        if options.output_dir:
            os.makedirs(os.path.dirname(targets[path]), exist_ok=True)
        elif options.format == "txt" and len(targets) > 1:
            text = f"# {printable(path)}\n{text}"
        write_file(targets[path], to_bytes(text))


COMMAND = Command(run, (LastPassOptions, TranscribeOptions, *RECOGNITION))
