"""A picture of one aligned utterance. Importing this loads matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..decoding._result import Phone, Word
from .plots import _drawable

_WINDOW = 0.008  # seconds; short enough to show formants and the edges of sounds
_MAX_COLUMNS = 1500
_MAX_HERTZ = 8000
_RANGE = 55.0  # decibels from black to white
_MAX_SECONDS = 4.0  # beyond which the labels could not be read
_DOUBTFUL = 0.5  # a word with a lower score is shaded


def _spectrogram(samples: Array, rate: int) -> Array:
    """Frequencies x times, in decibels, with the high frequencies lifted as a phonetician's display has them."""
    size = max(round(_WINDOW * rate), 2)
    lifted = np.pad(np.diff(samples.astype(float), prepend=0), (size // 2, size))
    starts = np.linspace(0, len(samples), _MAX_COLUMNS, endpoint=False).astype(int)
    frames = np.lib.stride_tricks.sliding_window_view(lifted, size)[starts] * np.hanning(size)
    return 10 * np.log10(np.abs(np.fft.rfft(frames, 4 * size)).T ** 2 + 1e-3)


def _draw_tier(axis: Axes, name: str, items: Sequence[Word | Phone], seconds: float, font_size: int) -> None:
    for item in items:
        end = min(item.end, seconds)
        doubtful = isinstance(item, Word) and item.confidence is not None and item.confidence < _DOUBTFUL
        axis.axvspan(item.start, end, facecolor="#f9d5c4" if doubtful else "#e4edf7", edgecolor="#40566e", lw=0.7)
        label = _drawable(item.text)
        is_narrow = (end - item.start) / seconds < len(label) * font_size / 1000
        text = axis.text(
            (item.start + end) / 2,
            0.5,
            label,
            ha="center",
            va="center",
            size=font_size - 2 if is_narrow else font_size,
            rotation=90 if is_narrow else 0,
            parse_math=False,
        )
        text.set_in_layout(False)
    axis.set_yticks([])
    axis.set_ylabel(name, rotation=0, ha="right", va="center")


def alignment_picture(
    samples: Array, rate: int, words: Sequence[Word], phones: Sequence[Phone], title: str = ""
) -> Figure:
    """The spectrogram of one channel of `samples`, above its words and phones. Only the first 4 seconds are drawn."""
    samples = samples[: round(_MAX_SECONDS * rate)]
    seconds = max(len(samples), 1) / rate
    words = [word for word in words if word.start < seconds]
    phones = [phone for phone in phones if phone.start < seconds]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    spectrum_axis, word_axis, phone_axis = figure.subplots(3, sharex=True, height_ratios=[5, 1.5, 1])
    decibels = _spectrogram(samples, rate)
    top = np.percentile(decibels, 99.9)
    extent = (0, seconds, 0, rate / 2000)
    spectrum_axis.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=extent, vmin=top - _RANGE, vmax=top)
    for time in {time for word in words for time in (word.start, word.end)}:
        spectrum_axis.axvline(time, color="#1f6fd0", lw=1)
    spectrum_axis.set(xlim=(0, seconds), ylim=(0, min(rate / 2, _MAX_HERTZ) / 1000), ylabel="kHz")
    spectrum_axis.set_title(title, loc="left", fontsize=10, parse_math=False)
    _draw_tier(word_axis, "words", words, seconds, 10)
    _draw_tier(phone_axis, "phones", phones, seconds, 8)
    phone_axis.set_xlabel("seconds")
    return figure
