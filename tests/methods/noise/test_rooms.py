"""--reverb."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter
from support import load, make_data, save

import kaldi_vts
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.methods.noise.basis import Basis
from kaldi_vts.methods.noise.reverberation import Falls, Room

CONFIG = MfccConfig()
BASIS = Basis(CONFIG)
ANY_SOUND = "--detect-speech=false"  # the bursts below are not speech


def bursts(seconds_to_fade):
    """Cepstra of syllables over a faint floor, in a room whose echo loses 60 dB in that time."""
    rng = np.random.default_rng(0)
    power = np.repeat(np.exp(rng.normal(18, 1, (80, 1))) * (np.arange(80) % 2)[:, None], 15, axis=0)
    if seconds_to_fade:
        kept = 1e-6 ** (0.01 / seconds_to_fade)
        power = lfilter([1 - kept], [1, -kept], power, axis=0)
    floor = np.exp(rng.normal(8, 0.1, (len(power), CONFIG.num_mel_bins)))
    return np.float32(np.log(power + floor) @ BASIS.to_features.T)


def test_the_decay_follows_the_room_and_a_dry_one_counts_for_nothing():
    dry, small, large = (Falls.of(BASIS, bursts(seconds)).room() for seconds in (0, 0.3, 0.45))
    assert dry.weight == 0 < small.weight <= large.weight == 1
    assert small.decay / large.decay == pytest.approx(1.5, rel=0.1)


def test_drying_only_takes_power_away_and_brings_the_pauses_closer_to_dry_ones():
    dry, wet = bursts(0), bursts(0.6)
    dried = Falls.of(BASIS, wet).room().dry(BASIS, wet)
    pauses = dry[:, 0] < dry[:, 0].mean()
    assert (dried[:, 0] <= wet[:, 0] + 1e-4).all()
    assert np.abs(dried - dry)[pauses].mean() < 0.95 * np.abs(wet - dry)[pauses].mean()


def test_real_rooms_are_told_from_clean_and_noisy_speech(shared, monkeypatch):
    monkeypatch.chdir(shared / "libri")
    weights = {}
    for name in ("clean", "noisy", "room"):
        speakers = {}
        for key, x in load(f"scp:data/dev_{name}/feats.scp").items():
            speakers.setdefault(key.split("-")[0], []).append(Falls.of(BASIS, x))
        weights[name] = np.mean([sum(falls[1:], falls[0]).room().weight for falls in speakers.values()])
    assert weights["clean"] < 0.1 and weights["noisy"] < 0.2 and weights["room"] > 0.6


def test_reverb_changes_only_the_speaker_in_a_room(digits, cli):
    table = {"dry": bursts(0), "wet": bursts(0.6)}
    save("ark:both.ark", table)
    cli(f"enhance-feats {ANY_SOUND} --reverb=false model ark:both.ark ark:plain.ark")
    assert (
        "wet is in a reverberant room"
        in cli(f"enhance-feats {ANY_SOUND} --reverb model ark:both.ark ark:dried.ark").log
    )
    plain, dried = load("ark:plain.ark"), load("ark:dried.ark")
    assert_array_equal(dried["dry"], plain["dry"])
    assert np.abs(dried["wet"] - plain["wet"]).max() > 1
    assert_array_equal(kaldi_vts.Enhancer("model", reverb=True, detect_speech=False)(table["wet"]), dried["wet"])


@pytest.fixture
def room(digits, cli):
    """room.ark has one speaker of the built-in speech in a room, and `wet` is the built-in model retrained there."""
    clean = load("ark:clean.ark")
    power = {key: lfilter([0.15], [1, -0.85], np.exp(BASIS.expand(x)), axis=0) for key, x in clean.items()}
    table = {key: np.float32(np.log(x) @ BASIS.to_features.T) for key, x in power.items()}
    save("ark:all.ark", table)
    save("ark:room.ark", {key: x for key, x in table.items() if key.startswith("synthetic_f3")})
    cli("retrain-model --num-iters=3 --alignments=ark:ali.ark model ark:all.ark wet/final.mdl")


def forced_choice(cli, line):
    """The values of --reverb that give the same output as no flag does."""
    outputs = {}
    for flag in ("", "--reverb=true", "--reverb=false"):
        cli(f"{line} {flag} --utt2spk=utt2spk ark:room.ark ark:out")
        outputs[flag] = Path("out").read_bytes()
    return [flag.removeprefix("--reverb=") for flag in outputs if flag and outputs[flag] == outputs[""]]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("compute-likes model", "true"),
        ("enhance-feats model", "true"),
        ("compute-likes wet", "false"),
        ("enhance-feats wet", "false"),
        ("compute-likes --gmm=model wet", "false"),
        ("compute-likes --gmm=wet model", "true"),
        ("compute-likes --preset=paper model", "false"),
        ("compute-likes --noise=ark:noises.ark model", "false"),
        ("enhance-feats --neural model", "false"),
        ("est-noise model", "false"),
    ],
)
def test_without_a_flag_a_room_is_taken_off_only_for_a_model_of_drier_speech(room, cli, line, expected):
    cli("est-noise model ark:room.ark ark:noises.ark")
    assert forced_choice(cli, line) == [expected]


@pytest.mark.parametrize("command", ["enhance-feats --online", "adapt-model", "predict-cmllr"])
def test_what_cannot_take_a_room_off_leaves_it_without_a_flag(room, cli, command):
    for flag, name in (("", "unflagged"), ("--reverb=false", "off")):
        cli(f"{command} {flag} model ark:room.ark ark:{name}")
    assert Path("unflagged").read_bytes() == Path("off").read_bytes()


def test_a_doubtful_room_is_taken_off_only_under_the_flag(room, cli, monkeypatch):
    monkeypatch.setattr(Falls, "room", lambda _: Room(20.0, 0.5))
    assert forced_choice(cli, "enhance-feats model") == ["false"]


def test_python_leaves_a_room_to_the_evidence_unless_told(room):
    table = load("ark:room.ark")
    key = next(iter(table))
    unflagged, on, off = (kaldi_vts.Enhancer("model", reverb=value)(table)[key] for value in (None, True, False))
    assert_array_equal(unflagged, on)
    assert np.abs(on - off).max() > 1


@pytest.mark.parametrize("command", ["enhance-feats --online", "adapt-model", "predict-cmllr"])
def test_reverb_is_refused_where_it_would_be_lost(digits, cli, command):
    assert "--reverb" in cli(f"{command} --reverb model ark:noisy.ark ark:out", 1).log
    assert not os.path.exists("out")


def test_what_is_left_of_a_room_is_compensated_without_evidence(digits, cli, monkeypatch):
    monkeypatch.setattr("kaldi_vts.methods.noise.evidence.noise_weight", lambda *_: 0)
    save("ark:both.ark", {"dry": bursts(0), "wet": bursts(0.6)})
    log = cli(f"est-noise {ANY_SOUND} --verbose=1 --reverb model ark:both.ark ark:out").log
    assert "dry: its noise counts for 0.00" in log and "wet: its noise counts" not in log


def test_check_reports_rooms_only_where_there_are_some(digits, cli):
    table = load("ark:noisy.ark")
    filters = {"dry": ([1], [1]), "wet": ([0.2], [1, -0.8])}
    for name, taps in filters.items():
        power = {key: lfilter(*taps, np.exp(BASIS.expand(x)), axis=0) for key, x in load("ark:clean.ark").items()}
        save(f"ark:{name}.ark", {key: np.float32(np.log(power[key]) @ BASIS.to_features.T) for key in table})
        os.remove(f"{make_data(name, f'{name}.ark')}/wav.scp")
        out = cli(f"check model {name}").out
        assert ("in reverberant rooms" in out) == (name == "wet")
        assert "route: decode (" in out and "--denoiser" not in out
    Path("wav").mkdir()
    for name in ("wav.scp", "text"):
        Path("wav", name).write_text(Path(name).read_text())
    assert "add --denoiser=dfn3" in cli("check --mfcc-config=mfcc.conf model wav").out
