"""Cuts utterances out of the recordings of a table, as Kaldi's extract-segments does."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ...errors import FormatError, UtteranceError
from ...io._recordings import Recording, open_recording
from ...io._unclipped import FLOAT_AUDIO
from ...io.audio import Audio
from ...io.scp import Locations, read_script
from ...io.specifiers import ReadSpecifier
from ...io.streams import split_offset
from ...io.tables import KeyedTable

_MAX_OVERSHOOT = 0.5  # seconds that a segment may run past its recording


def cut(recording: Recording, start: float, end: float, channel: int | None) -> Audio:
    """Times are in seconds, and an `end` of -1 is the recording's."""
    duration = float(np.float32(recording.length) / np.float32(recording.rate))  # Kaldi's is in single precision
    end = duration if end == -1 else end
    if not 0 <= start < min(end, duration) or end > duration + _MAX_OVERSHOOT:
        raise UtteranceError(f"{start:g} to {end:g} s does not fit its recording of {duration:g} s")
    if channel is not None and not 0 <= channel < recording.channels:
        raise UtteranceError(f"its recording has no channel {channel}")
    first, last = (min(int(time * recording.rate + 0.5), recording.length) for time in (start, min(end, duration)))
    try:
        samples = recording.read(first, last)
    except FormatError as error:
        raise UtteranceError(str(error)) from None
    return Audio(samples if channel is None else samples[:, channel : channel + 1], recording.rate)


@contextlib.contextmanager
def recordings_of(rspecifier: str) -> Iterator[Callable[[str], Recording]]:
    """A function that opens a recording by its key, and closes the one before.

    It raises UtteranceError for one that is missing, or whose line in an scp cannot be read. A fault in an archive
    stops the run, since nothing after it can be found.
    """
    spec = ReadSpecifier.parse(rspecifier)

    def missing(key: str) -> UtteranceError:
        return UtteranceError(f"its recording {key} is not in '{rspecifier}'")

    def from_archive(key: str) -> Recording:
        if (audio := archive.get(key)) is None:
            raise missing(key)
        return Recording.of(audio)

    def from_script(key: str) -> Recording:
        latest.close()
        if key not in script:
            raise missing(key)
        try:
            if split_offset(script[key])[1] is not None:
                return Recording.of(locations.load(key, script[key]))
            return latest.enter_context(open_recording(script[key]))
        except FormatError as error:
            raise UtteranceError(str(error)) from None

    if not spec.script:
        with KeyedTable(rspecifier, FLOAT_AUDIO) as archive:
            yield from_archive
        return
    script = dict(read_script(spec.name))
    with contextlib.closing(Locations(spec.name, FLOAT_AUDIO)) as locations, contextlib.ExitStack() as latest:
        yield from_script
