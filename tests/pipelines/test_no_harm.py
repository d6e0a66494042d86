"""Compensation is never worse than doing nothing: clean speech, digital silence, and the scale of the output."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, DECODE, assert_same_tables, load, make_data, normalised_model, save, wer

from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.methods.noise.basis import Basis
from kaldi_vts.methods.noise.distortion import Environment, Lsi, Unscented, Vts
from kaldi_vts.methods.noise.estimation import NoiseEstimator
from kaldi_vts.methods.noise.lsi import splines_of_vts
from kaldi_vts.methods.noise.online import OnlineEnhancer
from kaldi_vts.methods.noise.silence import DigitalSilence, Gaps
from kaldi_vts.models.gmm import AM_DIAG_GMM
from kaldi_vts.models.system import load_system

pytestmark = pytest.mark.usefixtures("digits")


def with_zeros(place, seconds=0.5, dither=1):
    """Writes zeros.ark: the noisy speech with zeros at that share of its length."""
    config, table = MfccConfig(sample_frequency=8000, dither=dither), {}
    for key, audio in load("ark:mixed.ark", AUDIO).items():
        at = int(place * len(audio.samples)) // 80 * 80
        table[key] = compute_mfcc(np.insert(audio.samples[:, 0], at, np.zeros(int(8000 * seconds))), config)
    save("ark:zeros.ark", table)
    return table


def decoded(cli, options, features):
    cli(f"{DECODE} {options} ark:{features} hyp")
    return wer("hyp")


@pytest.mark.parametrize("method", ["fvts", "jac", "mvts", "best --utt2spk=utt2spk"])
@pytest.mark.parametrize(("place", "seconds", "dither"), [(0, 0.5, 1), (0.5, 2, 0), (1, 0.1, 1)])
def test_zeros_cost_next_to_nothing(cli, method, place, seconds, dither):
    with_zeros(place, seconds, dither)
    assert decoded(cli, f"--method={method}", "zeros.ark") < decoded(cli, f"--method={method}", "noisy.ark") + 3


@pytest.mark.parametrize("online", ["", "--online"])
def test_enhanced_zeros_decode_as_silence(cli, online):
    table = with_zeros(0, 1, 0)
    for name in ("zeros", "noisy"):
        cli(f"enhance-feats {CONFIG} {online} model ark:{name}.ark ark:{name}.out")
    assert [x.shape for x in load("ark:zeros.out").values()] == [x.shape for x in table.values()]
    assert decoded(cli, "--method=none", "zeros.out") < decoded(cli, "--method=none", "noisy.out") + 3


def test_likelihoods_models_and_alignments_put_silence_in_the_zeros(cli):
    table, system = with_zeros(0), load_system("model")
    silence = np.unique(system.transitions.pdf_of[system.transitions.phone_of == 1])
    cli(f"compute-likes {CONFIG} model ark:zeros.ark ark:likes")
    cli(f"adapt-model {CONFIG} model ark:zeros.ark ark:models")
    cli(f"align {CONFIG} model model/graph ark:zeros.ark text ark:paths")
    likes, models, paths = load("ark:likes"), load("ark:models", AM_DIAG_GMM), load("ark:paths", INTEGERS)
    for key, x in table.items():
        assert len(likes[key]) == len(paths[key]) == len(x)
        assert system.transitions.allows(paths[key])
        assert_allclose(np.add.reduceat(models[key].weights, models[key].offsets[:-1]), 1, atol=1e-4)
        for pdfs in (
            likes[key].argmax(1),
            models[key].log_likelihoods(add_deltas(x)).argmax(1),
            system.transitions.pdf_of[paths[key]],
        ):
            assert np.isin(pdfs[:48], silence).all()


@pytest.mark.parametrize("method", ["fvts", "jac", "mvts", "best"])
@pytest.mark.parametrize("dither", [0, 1])
def test_a_file_of_zeros_has_no_words(cli, method, dither):
    zeros = compute_mfcc(np.zeros(16000), MfccConfig(sample_frequency=8000, dither=dither))
    save("ark:zeros.ark", {"synthetic_f3-0": zeros} | dict(list(load("ark:noisy.ark").items())[1:4]))
    cli(f"decode {CONFIG} --method={method} --utt2spk=utt2spk {normalised_model()} model/graph ark:zeros.ark hyp")
    found, text = read_word_table("hyp"), read_word_table("text")
    assert found.pop("synthetic_f3-0") == []
    assert sum(words == text[key] for key, words in found.items()) >= 2


def test_zeros_do_not_reach_a_trainer_or_a_speakers_mean(cli):
    with_zeros(0, 2)
    for name in ("zeros", "noisy"):
        data = make_data(f"{name}_data", f"{name}.ark")
        cli(f"align model model/graph {data} text ark:{name}.ali")
        cli(f"train-nat --num-iters=1 --alignments=ark:{name}.ali model {data} {name}/final.mdl")
        cli(f"enhance-feats model {data} ark,scp:{name}.out,{name}.scp")
        cli(f"copy-data {name}_data {name}_copy {name}.scp")
    first, second = (load_system(name).gmm for name in ("zeros", "noisy"))
    assert np.mean(np.abs(first.means - second.means) / np.sqrt(second.variances)) < 0.05
    first, second = (load(f"scp:{name}_copy/cmvn.scp")["synthetic_m3"][0] for name in ("zeros", "noisy"))
    assert_allclose(first[:-1] / first[-1], second[:-1] / second[-1], atol=1)


@pytest.mark.parametrize(
    "config",
    [MfccConfig(), MfccConfig(dither=0, use_energy=True), MfccConfig(8000, dither=0.1, htk_compat=True),
     MfccConfig(44100, num_mel_bins=13, use_power=False)],
)  # fmt: skip
def test_digital_silence_is_told_from_quiet_noise(config):
    rate, silence = int(config.sample_frequency), DigitalSilence(Basis(config))
    noise = np.random.default_rng(0).normal(0, 4, rate)
    assert silence.find(compute_mfcc(noise, config, 1)) is None
    silent = silence.find(compute_mfcc(np.insert(noise, rate // 2, np.zeros(rate // 10)), config, 1)).silent
    assert set(range(50, 58)) <= set(np.flatnonzero(silent)) <= set(range(46, 62))


@given(st.lists(st.booleans(), min_size=1, max_size=300), st.integers(0, 99))
def test_filling_undoes_cutting(silent, seed):
    silent, frames = np.array(silent), np.random.default_rng(seed).uniform(1, 2, (len(silent), 2))
    gaps = Gaps(silent, frames[~silent, 0])
    whole = gaps.filled(gaps.cut(frames), np.zeros(2))
    assert whole.shape == frames.shape
    assert_allclose(whole[whole[:, 0] > 0], frames[~silent], rtol=1e-6)


def test_only_a_gap_inside_speech_moves_to_a_pause():
    level = np.repeat([0.0, 10, 0, 10, 0], 30)
    for place, expected in ((75, {75}), (0, {0}), (150, {150}), (50, set(range(65, 75)))):
        moved = Gaps(np.insert(np.zeros(150, bool), place, [True] * 20), level).in_pauses
        assert moved.argmax() in expected
        assert moved[moved.argmax() :][:20].all()


@given(st.lists(st.integers(1, 60), min_size=1, max_size=8))
def test_a_stream_with_zeros_does_not_depend_on_how_it_is_cut(sizes):
    system, config = load_system("model"), read_mfcc_config("mfcc.conf")
    statics = next(iter(load("ark:noisy.ark").values()))
    zeros = compute_mfcc(np.zeros(2000), config)
    statics = np.vstack([zeros[:9], statics[:50], zeros, statics[50:52], zeros[:2], statics[52:90], zeros[:4]])
    estimator, outputs = NoiseEstimator(Vts(config), system.pooled), []
    for pieces in ([statics], np.split(statics, np.cumsum(sizes))):
        enhancer = OnlineEnhancer(estimator, system.pooled)
        outputs.append(np.vstack([*map(enhancer.accept, pieces), enhancer.finish()]))
    assert outputs[0].shape == statics.shape
    assert_array_equal(*outputs)


@pytest.mark.parametrize("kind", [Vts, Unscented, lambda config: Lsi(config, splines_of_vts(23, 3))])
def test_compensation_fades_smoothly_to_the_channel_alone(kind):
    gmm, distortion = load_system("model").pooled, kind(read_mfcc_config("mfcc.conf"))
    values = (
        NoiseEstimator(distortion, gmm).estimate(add_deltas(load("ark:noisy.ark")["synthetic_f3-0"])).environment.values
    )
    none, half, whole = (distortion.adapt(gmm, Environment(13, values, weight)) for weight in (0, 0.5, 1))
    assert_allclose(none.means, gmm.shifted(values[13:26]).means, atol=1e-3)
    assert_allclose(none.variances, gmm.variances, rtol=1e-3, atol=1e-3)
    assert_allclose(half.means, (none.means + whole.means) / 2, atol=1e-3)
    assert np.abs(whole.means - none.means).max() > 10


@pytest.mark.parametrize(("speakers", "share"), [("", 0.5), ("--utt2spk=utt2spk", 0.9)])
def test_a_model_trained_with_zeros_in_its_means_keeps_them(cli, speakers, share):
    zeros = compute_mfcc(np.zeros(8000), MfccConfig(sample_frequency=8000))
    padded = {key: np.vstack([x, zeros]) for key, x in load("ark:clean.ark").items()}
    save("ark:padded.ark", padded)
    save("ark:train.ark", {key: x - x.mean(axis=0) for key, x in padded.items()})
    cli("train-gmm --num-gauss=16 ark:train.ark gmm")
    cli(f"enhance-feats {CONFIG} {speakers} gmm ark:padded.ark ark:out.ark")
    assert np.mean([np.allclose(x, padded[key], atol=1e-3) for key, x in load("ark:out.ark").items()]) > share


@pytest.mark.parametrize("speakers", ["", "--utt2spk=utt2spk"])
def test_words_cut_tight_are_left_alone(cli, speakers):
    """Their quietest frames are speech, which a noise would take up."""
    system, tight = load_system("model"), {}
    paths = load("ark:ali.ark", INTEGERS)
    for key, x in load("ark:clean.ark").items():
        speech = x[system.transitions.phone_of[paths[key]] != 1]
        tight[key] = speech[speech[:, 0] > 50][:60]
    save("ark:tight.ark", tight)
    mean = np.vstack(list(tight.values())).mean(axis=0)
    save("ark:train.ark", {key: x - mean for key, x in tight.items()})
    cli("train-gmm --num-gauss=16 ark:train.ark gmm")
    cli(f"enhance-feats {CONFIG} {speakers} gmm ark:tight.ark ark:out.ark")
    unchanged = [np.allclose(x, tight[key], atol=1e-3) for key, x in load("ark:out.ark").items()]
    assert np.mean(unchanged) > 0.7


def test_real_clean_speech_gives_the_uncompensated_words(shared, cli, monkeypatch, here):
    monkeypatch.chdir(shared / "libri")
    (here / "six.scp").write_text("".join(Path("data/dev_clean/feats.scp").read_text().splitlines(True)[:6]))
    for method in ("none", "jac"):
        inputs = f"--utt2spk=data/dev_clean/utt2spk exp/tri1 exp/tri1/graph scp:{here}/six.scp"
        cli(f"decode --method={method} --beam=9 --max-active=500 {inputs} {here}/{method}")
    assert (here / "jac").read_text() == (here / "none").read_text()


@pytest.mark.parametrize("options", ["", "--utt2spk=utt2spk", "--online"])
def test_a_normalised_front_end_keeps_the_scale_of_the_input(cli, options):
    cli(f"enhance-feats {CONFIG} {options} {normalised_model()} ark:noisy.ark ark:out.ark")
    assert decoded(cli, "--method=none", "out.ark") < decoded(cli, "--method=none", "noisy.ark") * 0.7


def test_with_speakers_a_normalised_recogniser_hears_the_same_as_by_fvts(cli):
    system = f"{CONFIG} --utt2spk=utt2spk {normalised_model()}"
    cli(f"enhance-feats {system} ark:noisy.ark ark:out.ark")
    cli(f"compute-likes --method=none {system} ark:out.ark ark:two_steps")
    cli(f"compute-likes --method=fvts {system} ark:noisy.ark ark:one_step")
    assert_same_tables(load("ark:two_steps"), load("ark:one_step"), rtol=1e-3)


def test_a_noise_table_keeps_how_far_the_noise_is_believed(cli):
    save(
        "ark:both.ark", {f"{key}{name}": x for name in ("clean", "noisy") for key, x in load(f"ark:{name}.ark").items()}
    )
    cli(f"est-noise {CONFIG} model ark:both.ark ark:noise.ark")
    assert {0, 1} <= {estimate[-2, -1] for estimate in load("ark:noise.ark").values()}
    for table in ("", "--noise=ark:noise.ark"):
        cli(f"enhance-feats {CONFIG} {table} model ark:both.ark ark:{'stored' if table else 'direct'}")
    assert_same_tables(load("ark:stored"), load("ark:direct"), atol=1e-3)


@pytest.mark.parametrize("speakers", ["", "--utt2spk=utt2spk"])
def test_a_model_without_cmn_that_was_trained_on_zeros_keeps_them(cli, speakers):
    zeros = compute_mfcc(np.zeros(4000), MfccConfig(sample_frequency=8000))
    padded = {key: np.vstack([x, zeros]) for key, x in load("ark:clean.ark").items()}
    save("ark:padded.ark", padded)
    cli("train-gmm --num-gauss=32 ark:padded.ark gmm")
    cli(f"enhance-feats {CONFIG} {speakers} gmm ark:padded.ark ark:out.ark")
    assert np.mean([np.allclose(x, padded[key], atol=1e-3) for key, x in load("ark:out.ark").items()]) > 0.9


def believed(table):
    return np.array([1 - estimate[-2, -1] for estimate in load(table).values()])


def test_a_noise_is_not_believed_for_what_it_gains_in_the_pauses_alone(cli):
    """The speech is clean, and only its pauses have another background than the model's."""
    system, paths, noisy = load_system("model"), load("ark:ali.ark", INTEGERS), load("ark:noisy.ark")
    table = {key: x.copy() for key, x in load("ark:clean.ark").items()}
    for key, x in table.items():
        pauses = system.transitions.phone_of[paths[key]] == 1
        x[pauses, 1:] = noisy[key][pauses, 1:]
    save("ark:pauses.ark", table)
    for name in ("pauses", "noisy"):
        cli(f"est-noise {CONFIG} --utt2spk=utt2spk model ark:{name}.ark ark:{name}.noise")
    assert believed("ark:pauses.noise").mean() < 0.5
    assert believed("ark:noisy.noise").min() == 1


def test_the_evidence_is_the_same_from_the_edges_when_the_noise_changes(cli):
    table = {key: x.copy() for key, x in load("ark:noisy.ark").items()}
    for x in table.values():
        x[:20, 0] += 45
    save("ark:changing.ark", table)
    for start in ("quiet", "edges"):
        cli(f"est-noise {CONFIG} --init={start} model ark:changing.ark ark:{start}")
    assert_allclose(believed("ark:edges"), believed("ark:quiet"), atol=0.05)
    assert believed("ark:edges").mean() > 0.95
