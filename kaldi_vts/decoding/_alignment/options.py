"""The settings of an alignment."""

from dataclasses import dataclass

from ...settings import Settings, option
from .._viterbi import WIDEST_BEAM

NO_PRUNING = 1e6


@dataclass(frozen=True)
class LexiconOptions(Settings):
    """Those that a search of a decoding graph does not have."""

    transition_scale: float = option(1.0, "scale on the log-probabilities of the ways out of a state", low=0, high=100)
    self_loop_scale: float = option(0.1, "scale on those of staying in a state or leaving it", low=0, high=100)
    retry_beam: float = option(40.0, "beam for an utterance that fits badly; wider ones follow", low=0, high=1e4)
    allow_errors: bool = option(True, "let a transcript have words missing, extra or wrong; false forces every word")


@dataclass(frozen=True)
class AlignmentOptions(LexiconOptions):
    """The scales and beams are those of Kaldi's steps/align_si.sh."""

    acoustic_scale: float = option(0.1, "scale on the log-likelihoods", low=1e-6, high=100)
    beam: float = option(10.0, "beam of the first attempt", low=0.01, high=1e4)
    boost_silence: float = option(1.0, "factor on the likelihood of optional silence", low=1e-3, high=1e3)

    def beams(self, exhaustive: bool) -> list[float]:
        """To be tried in turn. If they are `exhaustive`, the last one prunes nothing."""
        beams = {self.beam, self.retry_beam, WIDEST_BEAM, NO_PRUNING if exhaustive else WIDEST_BEAM}
        return sorted(beam for beam in beams if beam >= self.beam)
