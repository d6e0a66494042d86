"""The options of Kaldi's compute-kaldi-pitch-feats and process-kaldi-pitch-feats, and where a model has them."""

import dataclasses
from dataclasses import dataclass

from ..errors import UsageError
from ..io.mfa import _holds_settings, read_feature_settings
from ..io.text import options_from, read_settings
from ..settings import Settings, option

# They imitate the latency of an online decoder, which changes the track little.
_ONLINE = ("frames_per_chunk", "simulate_first_pass_online", "recompute_frame", "max_frames_latency")
_SAVED_BY_MFA = (
    "sample_frequency",
    "frame_length",
    "frame_shift",
    "snip_edges",
    "min_f0",
    "max_f0",
    "penalty_factor",
    "delta_pitch",
)
_MFA_MAX_F0 = 800  # Hz, unless the model says otherwise


@dataclass(frozen=True)
class PitchConfig(Settings):
    """The names and defaults are Kaldi's. NCCF is the normalised cross-correlation of a frame with a later one."""

    sample_frequency: float = option(16000.0, "sample rate, in Hz", low=1000, high=384000)
    frame_length: float = option(25.0, "frame length, in milliseconds", low=2, high=200)
    frame_shift: float = option(10.0, "frame shift, in milliseconds", low=1, high=200)
    snip_edges: bool = option(True, "keep only frames that fit inside the audio")
    preemphasis_coefficient: float = option(0.0, "pre-emphasis coefficient", low=0, high=1)
    min_f0: float = option(50.0, "lowest pitch, in Hz", low=10)
    max_f0: float = option(400.0, "highest pitch, in Hz", low=10, high=4000)
    soft_min_f0: float = option(10.0, "how much low pitches are disfavoured, in Hz", low=0)
    penalty_factor: float = option(0.1, "cost of a change of pitch", low=1e-6)
    lowpass_cutoff: float = option(1000.0, "cutoff of the low-pass filter, in Hz", low=100)
    lowpass_filter_width: int = option(1, "zeros on each side of the low-pass filter", low=1, high=100)
    resample_frequency: float = option(4000.0, "rate at which the NCCF is measured, in Hz", low=1000, high=16000)
    upsample_filter_width: int = option(5, "zeros on each side of the filter between lags", low=1, high=100)
    delta_pitch: float = option(0.005, "smallest relative change of pitch", low=0.001, high=0.5)
    nccf_ballast: float = option(7000.0, "lowers the NCCF of quiet frames, so that the track stays steady", low=0)
    nccf_ballast_online: bool = option(False, "scale the ballast by the audio so far, not by all of it")

    add_pov_feature: bool = option(True, "add a column that falls with the probability of voicing")
    add_normalized_log_pitch: bool = option(True, "add the log pitch less its local mean")
    add_delta_pitch: bool = option(True, "add the slope of the log pitch")
    add_raw_log_pitch: bool = option(False, "add the log pitch")
    pov_scale: float = option(2.0, "factor on the column of voicing")
    pov_offset: float = option(0.0, "added to the column of voicing")
    pitch_scale: float = option(2.0, "factor on the normalised log pitch")
    delta_pitch_scale: float = option(10.0, "factor on the slope")
    delta_pitch_noise_stddev: float = option(0.005, "standard deviation of the noise added to the slope", low=0)
    normalization_left_context: int = option(75, "earlier frames in the local mean", low=0, high=10**6)
    normalization_right_context: int = option(75, "later frames in the local mean", low=0, high=10**6)
    delta_window: int = option(2, "frames on each side for the slope", low=1, high=100)
    delay: int = option(0, "frames by which the columns are delayed", low=0, high=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_f0 >= self.max_f0:
            raise UsageError(f"--min-f0={self.min_f0:g} is not below --max-f0={self.max_f0:g}; lower it")
        if 2 * self.lowpass_cutoff > min(self.sample_frequency, self.resample_frequency):
            raise UsageError("--lowpass-cutoff is above half of --resample-frequency or --sample-frequency; lower it")

    @property
    def num_columns(self) -> int:
        return self.add_pov_feature + self.add_normalized_log_pitch + self.add_delta_pitch + self.add_raw_log_pitch

    @property
    def window_samples(self) -> int:
        """At `resample_frequency`."""
        return int(self.resample_frequency * self.frame_length / 1000)

    @property
    def shift_samples(self) -> int:
        """At `resample_frequency`."""
        return int(self.resample_frequency * self.frame_shift / 1000)


def _of_aligner_model(name: str, num_columns: int) -> PitchConfig:
    """The Montreal Forced Aligner does not save whether it added the slope, so the number of columns decides."""
    settings = read_feature_settings(name)
    voicing = bool(settings.get("use_voicing", True))
    normalised = bool(settings.get("normalize_pitch", True))
    values = {
        "max_f0": _MFA_MAX_F0,
        **{key: settings[key] for key in _SAVED_BY_MFA if key in settings},
        "add_pov_feature": voicing,
        "add_normalized_log_pitch": normalised,
        "add_raw_log_pitch": not normalised,
        "add_delta_pitch": num_columns > voicing + 1,
    }
    with options_from(name):
        return PitchConfig.parse({key: str(value) for key, value in values.items()})


def read_pitch_config(name: str, num_columns: int, sample_frequency: float) -> PitchConfig:
    """From a pitch.conf, or the zip or meta.json of a Montreal Forced Aligner model.

    `num_columns` and `sample_frequency` are the model's. A pitch.conf may hold the options of both of Kaldi's programs.
    """
    if _holds_settings(name):
        config = _of_aligner_model(name, num_columns)
    else:
        config = read_settings(name, PitchConfig, _ONLINE)
    if config.num_columns != num_columns:
        raise UsageError(
            f"'{name}' gives {config.num_columns} column(s) of pitch, but {num_columns} are needed; add to it the "
            "options that process-kaldi-pitch-feats had in training, such as --add-raw-log-pitch=true"
        )
    with options_from(name):
        return dataclasses.replace(config, sample_frequency=sample_frequency)
