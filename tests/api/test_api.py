"""Enhancer, Compensator and Recogniser give what the commands give."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, DECODE, assert_same_tables, load, save
from threadpoolctl import ThreadpoolController, threadpool_limits

import kaldi_vts
from kaldi_vts import _arguments
from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.pipelines.front_end import _enhancer

pytestmark = pytest.mark.usefixtures("digits")

KEY = "synthetic_m3-0"


@pytest.fixture
def speaker():
    return {key: x for key, x in load("ark:noisy.ark").items() if "m3" in key}


@pytest.mark.parametrize("options", [{}, {"order": 1, "alpha": 0.5}, {"online": True}, {"unscented": True}])
def test_the_enhancer_is_enhance_feats(cli, speaker, options):
    enhance = kaldi_vts.Enhancer(Path("model"), mfcc_config=Path("mfcc.conf"), **options)
    line = (
        f"enhance-feats {CONFIG} {' '.join(f'--{name}={value}' for name, value in options.items())} model ark:noisy.ark"
    )
    cli(f"{line} ark:alone")
    cli(f"{line} --utt2spk=utt2spk ark:together")
    assert_array_equal(enhance(speaker[KEY]), load("ark:alone")[KEY])
    assert_same_tables(enhance(speaker), {key: x for key, x in load("ark:together").items() if key in speaker})
    assert np.array_equal(load("ark:alone")[KEY], load("ark:enhanced.ark")[KEY]) == (not options)


def test_the_compensator_is_compute_likes_and_adapt_model(cli, speaker):
    compensate = kaldi_vts.Compensator("model/final.mdl", mfcc_config="mfcc.conf", method="mvts", graph="model/graph")
    cli(f"compute-likes {CONFIG} --method=mvts --graph=model/graph model ark:noisy.ark ark:likes")
    likelihoods = compensate.likelihoods(speaker[KEY])
    assert_array_equal(likelihoods, load("ark:likes")[KEY])
    assert_allclose(compensate.model(speaker[KEY]).log_likelihoods(add_deltas(speaker[KEY])), likelihoods, rtol=1e-4)


@pytest.mark.parametrize("method", ["none", "fvts", "jac", "best"])
def test_the_recogniser_is_decode_and_threads_share_it(cli, speaker, method):
    recognise = kaldi_vts.Recogniser("model", "model/graph", method=method, mfcc_config="mfcc.conf", beam=12)
    cli(f"{DECODE} --method={method} --beam=12 --utt2spk=utt2spk ark:noisy.ark hyp")
    noisy, expected = load("ark:noisy.ark"), read_word_table("hyp")
    groups = [{key: x for key, x in noisy.items() if name in key} for name in sorted({key[:-2] for key in noisy})]
    with ThreadPoolExecutor(4) as pool:
        assert {key: words for found in pool.map(recognise, groups) for key, words in found.items()} == expected
    assert recognise(speaker[KEY]) == recognise({KEY: speaker[KEY]})[KEY]


def test_they_pickle_and_travel_to_another_folder_and_process(speaker):
    enhance = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf", smooth=1)
    recognise = kaldi_vts.Recogniser("model", "model/graph", mfcc_config="mfcc.conf")
    os.chdir("/")
    assert pickle.loads(pickle.dumps(recognise))(speaker) == recognise(speaker)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_array_equal(pool.submit(enhance, speaker[KEY]).result(), enhance(speaker[KEY]))


@pytest.fixture
def blas_threads():
    """Gives BLAS three threads, whatever the machine and its variables say, and tells how many NumPy's has."""
    libraries = ThreadpoolController().select(threading_layer="pthreads")
    if not libraries.info():
        pytest.skip("needs a NumPy whose BLAS has one setting for the whole process")
    with libraries.limit(limits=3):
        yield lambda: min(library["num_threads"] for library in libraries.info())


def test_blas_has_one_thread_while_they_work_and_the_callers_afterwards(speaker, blas_threads, monkeypatch):
    seen = []

    def watched(function):
        return lambda *arguments: seen.append(blas_threads()) or function(*arguments)

    for module, name in ((_enhancer, "resolve_system"), (_arguments, "_matrix")):
        monkeypatch.setattr(module, name, watched(getattr(module, name)))
    enhance = pickle.loads(pickle.dumps(kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf")))
    enhance(speaker[KEY])
    with pytest.raises(KaldiVtsError):
        enhance(speaker[KEY][0])
    assert (seen, blas_threads()) == ([1, 1, 1, 1], 3)


def test_no_result_depends_on_the_callers_blas_threads(audio_dir, cli, blas_threads):
    line = f"enhance-feats {CONFIG} --denoiser=wiener model data"
    with threadpool_limits(1):
        cli(f"{line} ark:one.ark")
    cli(f"{line} ark:three.ark")
    assert_same_tables(load("ark:three.ark"), load("ark:one.ark"))
    enhance = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf", denoiser="wiener")
    assert_same_tables(enhance("data"), load("ark:one.ark"))


def test_of_calls_that_overlap_the_last_to_end_restores_blas(speaker, blas_threads):
    class Waiting:
        def __init__(self):
            self.reached, self.released = threading.Event(), threading.Event()

        def __array__(self, dtype=None, copy=None):
            self.reached.set()
            self.released.wait(60)
            return speaker[KEY]

    enhance, inputs = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf"), [Waiting(), Waiting()]
    calls, seen = [], []
    with ThreadPoolExecutor(2) as pool:
        for given in inputs:
            calls.append(pool.submit(enhance, given))
            given.reached.wait(60)
        for given, call in zip(inputs, calls, strict=True):
            given.released.set()
            call.result()
            seen.append(blas_threads())
    assert seen == [1, 3]


def test_any_array_will_do(speaker):
    class Tensor:
        def __array__(self, dtype=None, copy=None):
            return speaker[KEY]

    enhance, before = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf"), speaker[KEY].copy()
    for given in (Tensor(), before.tolist(), np.asfortranarray(before, float), memoryview(before)):
        assert_array_equal(enhance(given), enhance(before))
    assert_array_equal(speaker[KEY], before)
    assert enhance({}) == {}


def test_bad_input_gets_the_commands_message(cli, speaker, caplog):
    enhance, good = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf"), speaker[KEY]
    for bad, status in ((good[:, :12], 255), (good * np.nan, 1), (good[:0], 1)):
        save("ark:bad.ark", {"utterance": bad})
        with pytest.raises(KaldiVtsError) as raised:
            enhance(bad)
        assert (
            str(raised.value).partition("utterance: ")[2]
            in cli(f"enhance-feats {CONFIG} model ark:bad.ark ark:out", status).log
        )
    for bad in (good[0], good[None], "feats.ark", good.astype(complex)):
        with pytest.raises(KaldiVtsError, match="features"):
            enhance(bad)
    save("ark:cmn.ark", {KEY: good - good.mean(axis=0)})
    assert "already mean-normalised" in cli(f"enhance-feats {CONFIG} model ark:cmn.ark ark:out").log
    caplog.clear()
    enhance(good - good.mean(axis=0))
    assert "already mean-normalised" in caplog.text
    for options, message in (({"alpah": 1}, "did you mean --alpha"), ({"order": 3}, "not one of 0, 1")):
        with pytest.raises(KaldiVtsError, match=message):
            kaldi_vts.Enhancer("model", **options)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, kaldi_vts; print(kaldi_vts.__version__, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == f"{kaldi_vts.__version__} False\n"


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda samples, rate: (rate, samples), r"give \(samples, rate\)"),
        (lambda samples, rate: (samples[None], rate), r"channels first.*samples\.T"),
        (lambda samples, rate: (np.stack([samples, samples]), rate), r"channels first.*samples\.T"),
        (lambda samples, rate: samples, r"audio is \(samples, rate\)"),
    ],
)
def test_audio_in_another_librarys_form_is_named(digits, mistake, remedy):
    samples = np.random.default_rng(0).normal(0, 0.1, 8000)
    with pytest.raises(KaldiVtsError, match=remedy):
        kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf")(mistake(samples, 8000))


def test_floats_on_the_16_bit_scale_and_an_unreadable_file_in_a_data_directory(audio_dir, caplog):
    enhance = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf")
    samples = np.random.default_rng(0).normal(0, 0.1, 8000)
    np.testing.assert_allclose(enhance((32768 * samples, 8000)), enhance((samples, 8000)), atol=0.01)
    Path("empty.wav").touch()
    Path("data/wav.scp").write_text("hollow empty.wav\n" + Path("data/wav.scp").read_text())
    assert len(enhance("data")) == 36
    assert "hollow" in caplog.text
