"""The settings of an alignment."""

from dataclasses import dataclass

from ...settings import Settings, option


@dataclass(frozen=True)
class AlignmentOptions(Settings):
    """The scales and beams are those of Kaldi's steps/align_si.sh."""

    acoustic_scale: float = option(0.1, "scale on the log-likelihoods", low=1e-6, high=100)
    transition_scale: float = option(1.0, "scale on the log-probabilities of leaving HMM states", low=0, high=100)
    self_loop_scale: float = option(0.1, "scale on those of staying in a state or not", low=0, high=100)
    beam: float = option(10.0, "beam of the first attempt", low=0.01, high=1e4)
    retry_beam: float = option(40.0, "beam for an utterance that fits badly; wider ones follow", low=0, high=1e4)
    boost_silence: float = option(1.0, "factor on the likelihood of optional silence", low=1e-3, high=1e3)
    allow_errors: bool = option(True, "let the transcript have words missing, extra or wrong; false forces every word")
