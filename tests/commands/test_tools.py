"""The commands around the methods."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CONFIG, load, save

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.reader import Reader
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.reporting.error_rates import Errors

pytestmark = pytest.mark.usefixtures("digits")

TONE = Audio(np.r_[np.zeros(8000), 3000 * np.sin(np.arange(8000) * 0.9)].astype(np.float32)[:, None], 8000)


def test_snr_is_of_active_speech(cli):
    save("ark:tone.ark", {"a": TONE}, AUDIO)
    save("ark:hiss.ark", {"a": Audio(np.random.default_rng(0).normal(0, 900, (50000, 1)), 8000)}, AUDIO)
    Path("hiss.wav").write_bytes(Path("hiss.ark").read_bytes()[2:])
    cli("add-noise --noise=hiss.wav --snr=5 ark:tone.ark ark:out.ark")
    noise = load("ark:out.ark", AUDIO)["a"].samples - TONE.samples
    assert 10 * np.log10(3000**2 / 2 / (0.95 * noise.var())) == pytest.approx(5, abs=0.1)  # 95% of hiss is above 200 Hz


def test_a_recorded_mix_replays_exactly(cli):
    Path("taps").write_text("0.2 1 -0.4")
    common = "--noise=noise.wav --filter=taps --segments=segments scp:wav.scp"
    cli(f"add-noise --snr=0,20 --write-mix=mix.tsv {common} ark:first.ark")
    cli(f"add-noise --mix=mix.tsv --seed=9 {common} ark:again.ark")
    assert Path("first.ark").read_bytes() == Path("again.ark").read_bytes()
    assert {line.split("\t")[3] for line in Path("mix.tsv").read_text().splitlines()} == {"snr", "0", "20"}


def test_the_channel_filter_is_centred(cli):
    save("ark:tone.ark", {"a": TONE}, AUDIO)
    Path("taps").write_text("0\n0.5\n0\n")
    cli("add-noise --filter=taps ark:tone.ark ark:out.ark")
    assert_allclose(load("ark:out.ark", AUDIO)["a"].samples, TONE.samples / 2, atol=1)


def test_magnitude_cepstra_grow_half_as_fast_with_gain():
    samples = np.random.default_rng(0).normal(0, 100, 2000)
    for power, factor in ((True, 2), (False, 1)):
        config = MfccConfig(use_power=power, dither=0.0)
        change = compute_mfcc(10 * samples, config) - compute_mfcc(samples, config)
        assert_allclose(change - np.eye(13)[0] * factor * np.log(10) * np.sqrt(23), 0, atol=1e-2)


def test_unusable_audio_is_named_and_skipped(cli):
    save("ark:in.ark", {"short": Audio(TONE.samples[:50], 8000), "fast": Audio(TONE.samples, 16000), "ok": TONE}, AUDIO)
    log = cli(f"compute-mfcc {CONFIG} --allow-downsample=false ark:in.ark ark:out.ark").log
    assert "skipping short" in log
    assert "--allow-downsample" in log
    cli(f"compute-mfcc {CONFIG} --allow-downsample ark:in.ark ark:out.ark")
    assert {key: len(x) for key, x in load("ark:out.ark").items()} == {"fast": 98, "ok": 198}
    assert "--num-mel-bins" in cli(f"compute-mfcc {CONFIG} --num-mel-bins=200 ark:in.ark ark:out.ark", status=1).log


def test_segments(cli):
    save("ark:in.ark", {"r": TONE}, AUDIO)
    Path("cuts").write_text("a r 0.5 1.5\nb r 1 -1\nlate r 1 9\nlost q 0 1\n")
    log = cli(f"compute-mfcc {CONFIG} --dither=0 --segments=cuts ark:in.ark ark:out.ark").log
    expected = compute_mfcc(np.rint(TONE.samples[4000:12000, 0]), MfccConfig(sample_frequency=8000.0, dither=0.0))
    assert_allclose(load("ark:out.ark")["a"], expected)
    assert "Done 2 utterances, 2 with errors" in log


def test_score(cli):
    Path("ref").write_text("a one two three\nb four five\nc six\nd\n")
    Path("hyp").write_text("a one too three more\nb five\nd\n")
    Path("utt2env").write_text("a car\nb bar\nc bar\nd bar\n")
    assert cli("score --by=utt2env ref ark:hyp").out.splitlines() == [
        "%WER 66.67 [ 4 / 6, 1 ins, 2 del, 1 sub ]",
        "%SER 75.00 [ 3 / 4 ]",
        "bar %WER 66.67 [ 2 / 3, 0 ins, 2 del, 0 sub ]",
        "car %WER 66.67 [ 2 / 3, 1 ins, 0 del, 1 sub ]",
    ]
    assert cli("score --mode=present ref hyp").out.startswith("%WER 60.00 [ 3 / 5")
    assert "lacks c" in cli("score --mode=strict ref hyp", status=255).log
    figures = json.loads(cli("score --json --bootstrap --baseline=ref ref hyp").out)
    assert figures["baseline"]["difference"] == figures["wer"] == pytest.approx(200 / 3)
    assert figures["interval"][0] < figures["wer"] < figures["interval"][1]


def test_bootstrap_matches_the_binomial_and_respects_units():
    counts = [(0, 0, n % 4 == 0, 1) for n in range(1600)]
    assert_allclose(Errors.of(counts).interval(), 25 + np.array([-1, 1]) * 196 * np.sqrt(0.25 * 0.75 / 1600), atol=0.15)
    repeated = Errors.of(counts * 4, [str(n) for n in range(1600)] * 4)
    assert_allclose(repeated.interval(), Errors.of(counts).interval(), atol=0.15)
    assert repeated.compare(repeated).high == 0


@pytest.mark.parametrize(
    ("name", "fact"),
    [
        ("model/final.mdl", "pdfs: 81"),
        ("model/graph/HCLG.fst", "states: 82"),
        ("noisy.ark", "utterances: 36"),
        ("ark:noisy.ark", "dimension: 13"),
        ("noise.wav", "seconds: 20"),
        ("model/final.occs", "dimension: 81"),
    ],
)
def test_info(cli, name, fact):
    assert fact in cli(f"info {name}").out


def test_models_convert_between_binary_and_text(cli):
    cli("copy-model --binary=false model/final.mdl text.mdl")
    cli("copy-model text.mdl binary.mdl")
    cli("copy-model model/final.mdl direct.mdl")
    assert Path("text.mdl").read_bytes().startswith(b"<TransitionModel>")
    assert Path("binary.mdl").read_bytes() == Path("direct.mdl").read_bytes()


def test_tuples_give_self_loops_their_own_pdf():
    mixture = "<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [ 0 ] <INV_VARS> [ 1 ] </DiagGMM> "
    data = (
        "<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 </ForPhones> <State> 0 <ForwardPdfClass> 0 "
        "<SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State> </TopologyEntry> "
        "</Topology> <Tuples> 1 1 0 0 1 </Tuples> <LogProbs> [ 0 -0.7 -0.7 ] </LogProbs> </TransitionModel> "
        f"<DIMENSION> 1 <NUMPDFS> 2 {mixture * 2}"
    ).encode()
    for binary in (True, False, True):
        model = MODEL.load(Reader(io.BytesIO(data), "a test"))
        assert model.transitions.pdf_of[1:].tolist() == [1, 0]
        data = MODEL.dump(model, binary)
