"""Files that real Kaldi wrote, against what real Kaldi reads or computes from them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_tables, load

from kaldi_vts.features.pipeline import CmvnOptions, add_deltas, apply_cmvn, cmvn_stats
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS, POSTERIOR, read_object
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.system import load_system


def expected_matrices(path):
    """Parsed apart from the reader under test."""
    entries = (entry.split("[") for entry in path.read_text().split("]")[:-1])
    rows = {key.strip(): [line.split() for line in body.strip().splitlines()] for key, body in entries}
    return {key: np.array(lines, float) if lines else np.zeros((0, 0)) for key, lines in rows.items()}


@pytest.mark.parametrize(
    ("table", "expected"),
    [(f"ark:{name}.ark", name) for name in ("float", "compressed", "two_byte", "one_byte", "double", "with_empty")]
    + [("ark:text.ark", "float"), ("scp:float.scp", "float"), ("scp:ranges.scp", "ranges")],
)
def test_matrices(formats, table, expected):
    assert_same_tables(load(table), expected_matrices(formats / f"{expected}.expected.txt"), rtol=1e-6, atol=1e-6)


def test_written_archive_has_kaldis_bytes(formats, cli, tmp_path):
    cli(f"copy-feats ark:float.ark ark:{tmp_path}/copy.ark")
    assert (tmp_path / "copy.ark").read_bytes() == (formats / "float.ark").read_bytes()


def test_compression_is_kaldis(formats, cli, tmp_path):
    cli(f"copy-feats --compress ark:float.ark ark:{tmp_path}/copy.ark")
    assert_same_tables(load(f"ark:{tmp_path}/copy.ark"), load("ark:compressed.ark"), atol=5e-3)


@pytest.mark.parametrize(("window", "name"), [(2, "deltas"), (3, "deltas_window3")])
def test_deltas(formats, window, name):
    found = {key: add_deltas(matrix, 2, window) for key, matrix in load("ark:float.ark").items()}
    assert_same_tables(found, expected_matrices(formats / f"{name}.expected.txt"), atol=2e-5)


def test_alignments_and_posteriors(formats):
    transitions, alignments = load_system("../bench/exp/tri_raw").transitions, load("ark:ali.txt", INTEGERS)
    for table in ("ark:ali.gz", "ark:gunzip -c ali.gz |"):
        assert_same_tables(load(table, INTEGERS), alignments)
    for name, of in (("pdfs", transitions.pdf_of), ("phones", transitions.phone_of)):
        assert_same_tables({k: of[a] for k, a in alignments.items()}, load(f"ark:ali_{name}.expected.txt", INTEGERS))
    text = load("ark:post.expected.txt", POSTERIOR)
    for key, posterior in load("ark:post.ark", POSTERIOR).items():
        assert posterior.ids.tolist() == text[key].ids.tolist() == alignments[key].tolist()
        assert_allclose(posterior.weights, text[key].weights)


@pytest.mark.parametrize("name", ["tri_raw", "tri_cmn", "tri_lda", "tri_sat", "multi_cmn"])
def test_transition_ids_and_whose_alignments_they_are(bench, name):
    transitions = load_system(f"exp/{name}").transitions
    assert transitions.pdf_of[1:].tolist() == np.loadtxt(f"exp/{name}/tid2pdf.txt", int).tolist()
    assert all(map(transitions.allows, load(f"ark:exp/{name}/ali.1.gz", INTEGERS).values()))
    foreign = load(f"ark:exp/{'tri_cmn' if name == 'tri_raw' else 'tri_raw'}/ali.1.gz", INTEGERS).values()
    assert not any(a.max() <= transitions.num_ids and transitions.allows(a) for a in foreign)


@pytest.mark.parametrize(
    ("binary", "text"), [("mono.mdl", "mono.txt.mdl"), ("../bench/exp/tri_raw/final.dubm", "dubm.txt")]
)
def test_models(formats, binary, text):
    model, theirs = read_object(binary, MODEL), (formats / binary).read_bytes()
    for field in ("weights", "means", "variances"):
        assert_allclose(getattr(read_object(text, MODEL).gmm, field), getattr(model.gmm, field), rtol=1e-5)
    # Only the gconsts are recomputed, so only their last bits may differ.
    ours = MODEL.dump(model)
    assert len(ours) == len(theirs)
    assert (np.frombuffer(ours, "u1") != np.frombuffer(theirs, "u1")).sum() <= 1.05 * model.gmm.num_gaussians
    for mine, kaldis in zip(MODEL.dump(model, False).split(), (formats / text).read_bytes().split(), strict=True):
        assert mine == kaldis or float(mine) == pytest.approx(float(kaldis), rel=1e-5)


def test_likelihoods(formats, each_build, cli, tmp_path):
    cli(f"compute-likes --method=none ../bench/exp/tri_raw/final.mdl ark:float.ark ark:{tmp_path}/likes.ark")
    assert_same_tables(load(f"ark:{tmp_path}/likes.ark"), load("ark:likes.expected.ark"), rtol=3e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [("default", ""), ("c0", "--use-energy=false"), ("htk", "--use-energy=false --htk-compat=true --num-mel-bins=26")],
)
def test_mfcc(shared, here, cli, name, options):
    (here / "mfcc.conf").write_text("\n".join(["--dither=0", *options.split()]))
    (here / "wav.scp").write_text(f"a {shared}/data/an4/wav/an4test_clstk/fcaw/an406-fcaw-b.wav")
    cli("compute-mfcc --mfcc-config=mfcc.conf scp:wav.scp ark:mfcc.ark")
    (expected,) = load(f"ark:{shared}/formats/mfcc_{name}.expected.ark").values()
    assert_allclose(load("ark:mfcc.ark")["a"], expected, atol=5e-3)


def test_cmvn(bench):
    features, theirs = load("scp:data/test_clean/feats.scp"), load("scp:data/test_clean/cmvn.scp")
    for speaker, keys in read_word_table("data/test_clean/spk2utt").items():
        assert_allclose(sum(cmvn_stats(features[key]) for key in keys), theirs[speaker], rtol=1e-5)
        normalised = apply_cmvn(np.vstack([features[key] for key in keys]), theirs[speaker], CmvnOptions(True, True))
        assert_allclose([normalised.mean(axis=0), normalised.var(axis=0) - 1], 0, atol=1e-3)


def test_replayed_mix_gives_the_benchmarks_features(bench, cli, tmp_path):
    waves = sorted(bench.glob("../data/an4/wav/an4test_clstk/fcaw/*.wav"))[:3]
    (tmp_path / "wav.scp").write_text("".join(f"{path.name[:-6]} {path}\n" for path in waves))
    replay = "--mix=data/test_c/mix.tsv --noise=../data/noise --filter=data/test_c/channel.txt"
    cli(f"add-noise {replay} scp:{tmp_path}/wav.scp ark:{tmp_path}/noisy.ark")
    cli(f"compute-mfcc --mfcc-config=conf/mfcc.conf ark:{tmp_path}/noisy.ark ark:{tmp_path}/mfcc.ark")
    found, theirs = load(f"ark:{tmp_path}/mfcc.ark"), load("scp:data/test_c/feats.scp")
    assert len(found) == len(load(f"ark:{tmp_path}/noisy.ark", AUDIO)) == 15
    assert max(np.abs(found[key] - theirs[key]).mean() for key in found) < 0.5  # dither and compression


@pytest.mark.parametrize(
    ("model", "method"), [("tri_raw", "fvts"), ("tri_raw", "jac"), ("tri_cmn", "jac"), ("tri_raw", "mvts")]
)
def test_compensation_cuts_errors_on_real_speech(bench, cli, tmp_path, model, method):
    (tmp_path / "some.scp").write_text("".join((bench / "data/test_a/feats.scp").read_text().splitlines(True)[::13]))
    errors = {}
    for name in ("none", method):
        cli(f"decode --method={name} exp/{model}/final.mdl exp/{model}/graph scp:{tmp_path}/some.scp {tmp_path}/hyp")
        errors[name] = float(cli(f"score --mode=present data/test_a/text {tmp_path}/hyp").out.split()[1])
    assert errors[method] < 0.7 * errors["none"]
