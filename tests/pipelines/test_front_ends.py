"""Enhancement of streams, and of the features that neural models take."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CONFIG, load, save, wer

from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.methods.noise.distortion import Vts
from kaldi_vts.methods.noise.estimation import NoiseEstimator
from kaldi_vts.methods.noise.online import OnlineEnhancer, OnlineOptions
from kaldi_vts.models.system import load_system

pytestmark = pytest.mark.usefixtures("digits")


def stream(pieces, **options):
    gmm = load_system("model").pooled
    enhancer = OnlineEnhancer(NoiseEstimator(Vts(read_mfcc_config("mfcc.conf")), gmm), gmm, OnlineOptions(**options))
    return [*map(enhancer.accept, pieces), enhancer.finish()], enhancer


@settings(max_examples=10)
@given(st.lists(st.integers(0, 200), max_size=6).map(sorted), st.sampled_from([1, 7, 30]))
def test_output_is_prompt_and_does_not_depend_on_the_pieces(cuts, look_ahead):
    features = load("ark:noisy.ark")["synthetic_f3-0"][:200]
    pieces = np.split(features, cuts)
    outputs, _ = stream(pieces, look_ahead=look_ahead, history=50)
    assert (np.cumsum([len(x) for x in pieces]) - np.cumsum([len(x) for x in outputs[:-1]]) <= look_ahead).all()
    whole = np.concatenate(stream([features], look_ahead=look_ahead, history=50)[0])
    assert whole.shape == features.shape
    assert (np.concatenate(outputs) == whole).all()


def test_memory_is_bounded():
    assert len(stream(load("ark:noisy.ark").values())[1]._frames) == 0
    _, enhancer = stream([])
    for features in list(load("ark:noisy.ark").values())[:9]:
        enhancer.accept(features)
        assert len(enhancer._frames) < OnlineOptions.history + 30


@pytest.mark.parametrize("options", ["", "--utt2spk=utt2spk"])
def test_online_enhancement_halves_the_errors(cli, options):
    cli(f"enhance-feats {CONFIG} --online {options} model ark:noisy.ark ark:online.ark")
    for name in ("noisy", "online"):
        cli(f"decode --method=none model model/graph ark:{name}.ark {name}")
    assert wer("online") < wer("noisy") / 2


def test_online_enhancement_follows_a_changing_noise(cli):
    clean, noisy = (list(load(f"ark:{name}.ark").values())[:16] for name in ("clean", "noisy"))
    save("ark:long.ark", {"long": np.vstack(clean[:8] + noisy[8:]), "one": clean[0][:1], "flat": np.ones((99, 13))})
    errors = []
    for options in ("", "--online"):
        cli(f"enhance-feats {CONFIG} {options} model ark:long.ark ark:out.ark")
        assert all(np.isfinite(x).all() for x in load("ark:out.ark").values())
        errors.append(np.square(load("ark:out.ark")["long"] - np.vstack(clean))[-1200:, 0].mean())
    assert errors[1] < errors[0] / 2


def test_high_resolution_cepstra_and_filterbanks(cli):
    Path("fbank.conf").write_text("--sample-frequency=8000\n--num-mel-bins=40\n--use-log-fbank=true\n")
    Path("hires.conf").write_text("--sample-frequency=8000 --num-mel-bins=40 --num-ceps=40 --use-energy=false")
    cli("compute-mfcc --mfcc-config=hires.conf --segments=segments scp:wav.scp ark:clean.hires")
    cli("compute-mfcc --mfcc-config=hires.conf ark:mixed.ark ark:noisy.hires")
    to_bins = np.linalg.inv(read_mfcc_config("hires.conf").dct()).T
    for name in ("clean", "noisy"):
        save(f"ark:{name}.fbank", {key: x @ to_bins for key, x in load(f"ark:{name}.hires").items()})
    for kind, option in (("hires", "--mfcc-config=hires.conf"), ("fbank", "--fbank-config=fbank.conf")):
        cli(f"train-gmm {option} --num-gauss=48 ark:clean.{kind} gmm")
        cli(f"enhance-feats {option} gmm ark:noisy.{kind} ark:out.{kind}")
        clean, noisy, out = (np.vstack(list(load(f"ark:{name}.{kind}").values())) for name in ("clean", "noisy", "out"))
        clean, noisy, out = (x @ to_bins if kind == "hires" else x for x in (clean, noisy, out))
        assert np.square(out - clean).mean() < 0.2 * np.square(noisy - clean).mean()
    assert_allclose(((out - noisy) @ np.linalg.inv(to_bins))[:, 13:], 0, atol=1e-3)
    assert "40 mel bins" in cli("enhance-feats --fbank-config=fbank.conf gmm ark:noisy.ark ark:out", status=255).log
