"""How well speech would fit if any phones were allowed: the yardstick for a transcript, and what replaces it."""

import numpy as np

from ..._host import advance_loop
from ...arrays import Floats, Ints
from ...methods.adaptation.competing_paths import base_phones
from ...models.system import System


class AnySpeech:
    """A loop of the model's phones, in which each state has its commonest pdf. Each state of silence is a phone of its
    own. Beginning a phone costs `phone_cost` nats."""

    def __init__(self, system: System, phone_cost: float) -> None:
        transitions, gmm = system.transitions, system.gmm
        pdfs, ids = np.unique(transitions.pdf_of[1:], return_index=True)
        counts = np.diff(gmm.offsets) if system.pdf_counts is None else system.pdf_counts
        ids = 1 + ids[np.argsort(-counts[pdfs], kind="stable")]
        places = np.column_stack([base_phones(transitions)[transitions.pdf_of[ids]], transitions.state_of[ids]])
        states, commonest = np.unique(places, axis=0, return_index=True)
        self._ids = ids[commonest].astype(np.int32)
        self.pdfs = transitions.pdf_of[self._ids]
        begins = (np.diff(states[:, 0], prepend=-1) > 0) | np.isin(self.pdfs, system.silence_pdfs)
        self._entries = np.where(begins, phone_cost, np.inf).astype(np.float32)

    def start(self) -> Floats:
        """The states' scores before the first frame."""
        return np.zeros(len(self.pdfs), np.float32)

    def advance(self, likelihoods: Floats, scores: Floats) -> tuple[Floats, Ints]:
        """For frames x pdfs: what each frame adds to the best path's log-likelihood, and a transition-id of the state
        that then leads. `scores` are brought up to date."""
        gains, leaders = advance_loop(likelihoods, self.pdfs, self._entries, scores)
        return gains, self._ids[leaders]
