"""Passes that only guide an estimate. One searches the graph, and the next only its lattices."""

from collections.abc import Callable, Iterable

from ..._host import Lattice
from ...arrays import Ints
from ..gmm.scores import Scores, Wanted, every_pdf
from .multipass import Aligner, paths_of

_KEPT_ARCS = 4 << 20  # about 110 MB, or a quarter of an hour of noisy speech
_BLOCK = 1920  # frames; the model is prepared again for each block, and for each noise in it

Scoring = Callable[[str, Wanted], Scores]


def _scores(scoring: Scoring, key: str, wanted: Wanted = every_pdf) -> Scores:
    return scoring(key, wanted).in_blocks(_BLOCK)


class GuidingPasses:
    """Over one speaker's utterances."""

    def __init__(self, aligner: Aligner, keys: Iterable[str]) -> None:
        self._aligner, self._keys = aligner, dict.fromkeys(keys)
        self._lattices: dict[str, Lattice] = {}

    def search(self, scoring: Scoring, share: float = 1) -> dict[str, Ints]:
        """With a `share` of the usual number of states. It keeps the lattices."""
        decoder, self._lattices, room = self._aligner.lattices, {}, _KEPT_ARCS

        def path(key: str) -> Ints:
            nonlocal room
            if not decoder or room <= 0:
                return self._plain(scoring, key)
            alignment, lattice = decoder.search_lattice(key, _scores(scoring, key), share)
            if lattice:
                self._lattices[key], room = lattice, room - lattice.graph.num_arcs
            return alignment

        return paths_of(self._keys, path)

    def rescore(self, scoring: Scoring) -> dict[str, Ints]:
        """An utterance without a lattice is searched in full."""
        decoder, num_pdfs = self._aligner.lattices, self._aligner.gmm.num_pdfs

        def path(key: str) -> Ints:
            if not (decoder and (lattice := self._lattices.get(key))):
                return self._plain(scoring, key)
            return decoder.rescore(_scores(scoring, key, lambda frames: lattice.pdfs(frames, num_pdfs)), lattice)

        return paths_of(self._keys, path)

    def _plain(self, scoring: Scoring, key: str) -> Ints:
        scores = _scores(scoring, key)
        return self._aligner.search(key, scores if self._aligner.lattices else scores.whole())
