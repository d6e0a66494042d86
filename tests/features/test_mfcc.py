import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_vts.errors import UsageError, UtteranceError
from kaldi_vts.features import mfcc
from kaldi_vts.features.config import WINDOWS, MfccConfig

FRAMING = "remove_dc_offset", "window_type", "round_to_power_of_two", "snip_edges"
SWITCHES = "remove_dc_offset", "round_to_power_of_two", "snip_edges", "use_energy", "raw_energy", "use_power"


def frame_by_frame(samples, config):
    options = knf.FbankOptions()
    frame = options.frame_opts
    frame.samp_freq, frame.dither, frame.preemph_coeff = config.sample_frequency, 0, config.preemphasis_coefficient
    frame.frame_length_ms, frame.frame_shift_ms = config.frame_length, config.frame_shift
    for name in FRAMING:
        setattr(frame, name, getattr(config, name))
    options.mel_opts.num_bins, options.use_power = config.num_mel_bins, config.use_power
    options.use_energy, options.raw_energy, options.energy_floor = True, config.raw_energy, config.energy_floor
    bank = knf.OnlineFbank(options)
    bank.accept_waveform(config.sample_frequency, samples.tolist())
    bank.input_finished()
    rows = np.array([bank.get_frame(t) for t in range(bank.num_frames_ready)]).reshape(-1, 1 + config.num_mel_bins)
    features = rows[:, 1:] @ config.dct().T
    return np.column_stack([rows[:, 0], features[:, 1:]]) if config.use_energy else features


@given(
    st.builds(
        MfccConfig,
        dither=st.just(0),
        sample_frequency=st.sampled_from([8000, 16000, 48000]),
        frame_length=st.sampled_from([20, 25, 32]),
        frame_shift=st.sampled_from([10, 12.5, 15.1, 40]),
        window_type=st.sampled_from(WINDOWS),
        preemphasis_coefficient=st.sampled_from([0, 0.97]),
        energy_floor=st.sampled_from([0, 1, 1e9]),
        **dict.fromkeys(SWITCHES, st.booleans()),
    ),
    st.sampled_from([0, 90, 399, 400, 561, 4000, 60000]),
)
def test_whole_blocks_give_what_the_library_does_frame_by_frame(config, length):
    samples = np.rint(np.random.default_rng(length).normal(200, 1000, length))
    samples[1000:3500] = 0
    if len(expected := frame_by_frame(samples, config)):
        np.testing.assert_allclose(mfcc.compute_mfcc(samples, config), expected, atol=5e-3)
    else:
        with pytest.raises(UtteranceError, match="too few for one frame"):
            mfcc.compute_mfcc(samples, config)


@pytest.mark.parametrize("options", [{"num_mel_bins": 200}, {"frame_length": 25.07, "round_to_power_of_two": False}])
def test_options_without_a_filterbank_are_named(options):
    with pytest.raises(UsageError, match="no filterbank"):
        mfcc.compute_mfcc(np.ones(1000), MfccConfig(**options))
