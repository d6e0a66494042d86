"""Aligning a transcript of any length in bounded memory, a window of frames and of words at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .graphs import WORD, TranscriptGraph
from .paths import AlignedPath, Stretch
from .search import TranscriptSearch


@dataclass(frozen=True)
class WindowTuning:
    """Tuned on libri's dev_long."""

    frames: int = 3000
    words: int = 200  # more than anybody says in those frames
    far_words: int = 3000  # among which the speech is sought when the next words are not found
    far_word_cost: float = 0.002  # in place of ErrorCosts.also_not_said, then
    far_max_active: int = 10000  # states; nearly all of those words stay within the beam, which would take minutes
    filler_fit: float = -2.0  # nats a frame, against any speech
    unsettled: int = 200  # frames at the end of a window, which what follows may still change
    pause_bonus: int = 300  # frames that are aligned again, if a window can then begin in a pause
    anchor_words: int = 4  # that must be said in a row,
    anchor_fit: float = -1.0  # and fit this well, in nats a frame, for the path to be trusted up to them
    far_anchor_words: int = 8  # among thousands, where a few would match by chance
    forced_anchor_words: int = 8  # in a path that had to say every word


def _last_anchor(path: AlignedPath, in_step: bool, tuning: WindowTuning) -> Stretch | None:
    """The last word that ends a run which can be trusted; if possible one before a pause, where no context is lost.

    If the window before ended `in_step` with the transcript, a run that goes on from there may be short.
    """
    settled = len(path.alignment) - tuning.unsettled
    anchors = []
    run: list[Stretch] = []
    next_firsts = [*(one.first for one in path.stretches[1:]), len(path.alignment)]
    for index, word in enumerate(path.stretches):
        if word.kind != WORD or (run and word.position != run[-1].position + 1):
            run = []
        if word.kind != WORD or word.end > settled:
            continue
        run.append(word)
        goes_on = in_step and len(run) == index + 1 == word.position + 1
        fit = np.concatenate([path.fits_of(one) for one in run[-tuning.anchor_words :]]).mean()
        if (goes_on or len(run) >= tuning.anchor_words) and fit > tuning.anchor_fit:
            before_pause = next_firsts[index] > word.end
            anchors.append((word.end + (tuning.pause_bonus if before_pause else 0), word))
    return max(anchors)[1] if anchors else None


def _is_lost(path: AlignedPath) -> bool:
    """Whether most of its speech is not the transcript's."""
    return sum((end - first) * (1 if kind == WORD else -1) for kind, _, first, end in path.stretches) < 0


class _Windows:
    def __init__(self, search: TranscriptSearch, tuning: WindowTuning) -> None:
        self._search = search
        self._tuning = tuning

    def _graph(self, words: Sequence[str], far: bool) -> TranscriptGraph:
        """A path may stop after any word. With `far`, thousands of words may be left out within the beam."""
        errors = self._search.errors
        if far:
            errors = replace(errors, also_not_said=self._tuning.far_word_cost)
        count = self._tuning.far_words if far else self._tuning.words
        return self._search.compiler.compile(words[:count], errors, open_end=True)

    def _path(self, words: Sequence[str], likelihoods: Array, thorough: bool = False) -> AlignedPath:
        """Through the next words."""
        frames = self._search.frames([likelihoods])
        return self._search.lenient_path(self._graph(words, far=False), frames, self._tuning.filler_fit, thorough)

    def _far_path(self, words: Sequence[str], likelihoods: Array) -> AlignedPath:
        """Through thousands of words, or through the next ones if no such path reaches the end."""
        frames = self._search.frames([likelihoods])
        graph = self._graph(words, far=True)
        path = self._search.limited_path(graph, frames, self._tuning.filler_fit, self._tuning.far_max_active)
        return path or self._path(words, likelihoods)

    def _anchor_when_lost(self, words: Sequence[str], likelihoods: Array, in_step: bool) -> Stretch | None:
        """If all went well until now, the beam may only have lost the right path in a burst of noise."""
        tuning = self._tuning
        if in_step and (anchor := _last_anchor(self._path(words, likelihoods, thorough=True), True, tuning)):
            return anchor
        strict = replace(tuning, anchor_words=tuning.far_anchor_words)
        return _last_anchor(self._far_path(words, likelihoods), False, strict)

    def _trusted_end(self, words: Sequence[str], likelihoods: Array, in_step: bool) -> Stretch | None:
        """A word that was found where the transcript has it, however much went wrong before."""
        near = self._path(words, likelihoods)
        if anchor := _last_anchor(near, in_step, self._tuning):
            return anchor
        if _is_lost(near):
            return self._anchor_when_lost(words, likelihoods, in_step)
        early = [one for one in near.stretches if one.kind == WORD and 2 * one.first < len(likelihoods)]
        return early[-1] if early else None

    def _settled_part(self, words: Sequence[str], likelihoods: Array, in_step: bool) -> AlignedPath:
        """The start of the path through a window that is not the last."""
        search, tuning = self._search, self._tuning
        graph = search.compiler.compile(words[: tuning.words], None, open_end=True)
        frames = search.frames([likelihoods])
        forced = search.forced_path(graph, frames)
        anchor = forced and _last_anchor(forced, False, replace(tuning, anchor_words=tuning.forced_anchor_words))
        if forced and anchor and 3 * anchor.end > len(likelihoods):
            return search.mended(words, frames.between(0, anchor.end), forced.until(anchor))
        if anchor := self._trusted_end(words, likelihoods, in_step):
            return self._known_part(words[: anchor.position + 1], likelihoods[: anchor.end])
        # Chance matches in speech that nobody transcribed must not use the transcript up.
        return self._path([], likelihoods[: len(likelihoods) // 2])

    def _known_part(self, words: Sequence[str], likelihoods: Array) -> AlignedPath:
        """Of frames that have no other words than these."""
        search = self._search
        if len(words) <= self._tuning.words:
            return search.align(tuple(words), search.frames([likelihoods]))
        path = self._far_path(words, likelihoods)
        return replace(path, unknown=np.pad(path.unknown, (0, len(words) - len(path.unknown))))

    def parts(self, words: Sequence[str], likelihoods: Iterable[Array]) -> Iterator[AlignedPath]:
        size = self._tuning.frames
        waiting: list[Array] = []
        in_step = True
        for block in likelihoods:
            waiting.append(block)
            while sum(map(len, waiting)) > size:
                frames = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
                waiting = [frames]
                part = self._settled_part(words, frames[:size], in_step)
                in_step = len(part.unknown) > 0
                waiting = [frames[len(part.alignment) :]]
                words = words[len(part.unknown) :]
                yield part
        yield self._known_part(words, np.concatenate(waiting))


def align_in_windows(words: Sequence[str], likelihoods: Iterable[Array], search: TranscriptSearch) -> AlignedPath:
    """`likelihoods` are blocks of frames x pdfs, which are gone through once."""
    return AlignedPath.joined(list(_Windows(search, WindowTuning()).parts(words, likelihoods)))
