"""Any cut or corruption of any format gives a result or a clear error, never a crash."""

import contextlib
import re
import resource
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import load

from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding.graph import inspect_graph
from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.bundles import read_bundle
from kaldi_vts.io.mixes import read_mixes, read_taps
from kaldi_vts.io.objects import COMPRESSED_MATRIX, INTEGERS, MATRIX, POSTERIOR, VECTOR, Posterior, read_object
from kaldi_vts.io.tables import read_map
from kaldi_vts.io.text import read_symbols
from kaldi_vts.methods.noise.lsi import splines_of_vts
from kaldi_vts.models.acoustic import MODEL, Model
from kaldi_vts.models.gmm import AM_DIAG_GMM, Gmm
from kaldi_vts.models.mean_transforms import (
    KALDI_TREE,
    MEAN_TRANSFORMS,
    REGRESSION_PRIOR,
    KaldiTree,
    MeanTransforms,
    RegressionPrior,
)
from kaldi_vts.models.splines import SPLINES

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error")]

VALUES = np.arange(30, dtype=np.float32).reshape(10, 3)
TINY = Gmm(np.ones(81), np.zeros((81, 1)), np.ones((81, 1)), np.arange(82, dtype=np.int32))
OBJECTS = {
    "matrix": (MATRIX, VALUES),
    "cm": (COMPRESSED_MATRIX, VALUES),
    "cm2": (COMPRESSED_MATRIX, VALUES[:2]),
    "vector": (VECTOR, VALUES[0]),
    "integers": (INTEGERS, np.arange(9, dtype=np.int32)),
    "posterior": (POSTERIOR, Posterior.from_alignment(np.arange(4, dtype=np.int32))),
    "audio": (AUDIO, Audio(VALUES, 8000)),
    "gmm": (MODEL, Model(Gmm.single(np.full(10, 0.1), VALUES, VALUES + 1))),
    "pdfs": (AM_DIAG_GMM, Gmm(np.ones(2), VALUES[:2], VALUES[:2] + 1, np.arange(3, dtype=np.int32))),
    "splines": (SPLINES, splines_of_vts(2, 1, 4)),
    "mllr": (MEAN_TRANSFORMS, MeanTransforms(np.ones((2, 2, 3)), np.array([0, 1, 1]))),
    "regtree": (KALDI_TREE, KaldiTree(np.array([2, 2, 2]), [np.array([[0, 0]]), np.array([[0, 1], [1, 0]])])),
    "prior": (REGRESSION_PRIOR, RegressionPrior(np.ones((1, 2)), np.eye(2)[None])),
    "model": (MODEL, Model(TINY, read_object(str(DATA / "model/final.mdl"), MODEL).transitions)),
}
FILES = {
    f"{name}_{'binary' if binary else 'text'}": (
        b"key " + codec.dump(value, binary),
        lambda f, c=codec: load(f"ark:{f}", c),
    )
    for name, (codec, value) in OBJECTS.items()
    for binary in (True, False)
} | {
    "graph": ((DATA / "model/graph/HCLG.fst").read_bytes(), inspect_graph),
    "scp": (b"a nothing.ark:2[0:1,0:1]\nb other.ark\n", lambda name: load(f"scp:{name}")),
    "utt2spk": (b"a x\nb y\n", read_map),
    "conf": (b"--num-ceps=13\n--htk-compat=true\n--high-freq=-400\n", read_mfcc_config),
    "words": (b"<eps> 0\none 1\n", read_symbols),
    "mix": (b"utt\tsource\tnoise\tsnr\toffset\tgain\nu\ts\train\t5\t17\t0.25\n", read_mixes),
    "bundle": (b"kaldi-vts-bundle [ 1 ]\nsums(2,1,) [ 1 2 ]\nend [ ]\n", read_bundle),
    "taps": (b"0.25\n-1e-3\n", read_taps),
}
# No pipe character, which would turn a damaged scp line into a command.
PATCHES = st.sampled_from(
    [b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"-", b"99999999999", b" ", b"nan"]
) | st.binary(min_size=1, max_size=4).filter(lambda patch: b"|" not in patch)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=120)
@given(place=st.randoms(use_true_random=False), patch=PATCHES, cut=st.booleans())
def test_cut_or_corrupted(name, place, patch, cut):
    data, read = FILES[name]
    at = place.randrange(min(len(data), place.choice([60, 3000])))
    Path("file").write_bytes(data[:at] if cut else data[:at] + patch + data[at + len(patch) :])
    try:
        read("file")
    except KaldiVtsError as error:
        assert "file" in str(error)


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith("binary")] + ["graph"])
def test_a_cut_binary_object_is_always_noticed(name):
    data, read = FILES[name]
    for size in np.unique(np.linspace(6, len(data) - 2, 60, dtype=int)):
        Path("file").write_bytes(data[:size])
        with contextlib.suppress(KaldiVtsError):
            read("file")
            pytest.fail(f"{size} of {len(data)} bytes passed for whole")


def test_a_model_reads_alike_in_every_binary_form_and_each_token_is_checked():
    gmm = Gmm(np.array([0.25, 0.75, 1]), VALUES[:3], VALUES[:3] + 1, np.array([0, 2, 3], np.int32))
    usual, constants = AM_DIAG_GMM.dump(gmm), re.compile(rb"<GCONSTS> .*?(?=<WEIGHTS>)", re.DOTALL)
    double = usual.replace(*(VECTOR.encode(gmm.weights[:2].astype(kind), True) for kind in "fd"))
    forms = {usual, double, constants.sub(b"", usual, 1), usual.replace(b"</DiagGMM>", b"<DiagGMMEnd>")}
    assert len(forms) == 4
    for form in forms:
        Path("file").write_bytes(form)
        found = read_object("file", AM_DIAG_GMM)
        for field in ("weights", "means", "variances", "offsets"):
            assert getattr(found, field) == pytest.approx(getattr(gmm, field))
    for token in (b"<WEIGHTS>", b"<MEANS_INVVARS>", b"<INV_VARS>", b"</DiagGMM>"):
        Path("file").write_bytes(usual.replace(token, token.lower(), 1))
        with pytest.raises(KaldiVtsError, match=f"expected {token.decode()}"):
            read_object("file", AM_DIAG_GMM)


@pytest.mark.parametrize("rows", [2**31 - 1, 2**24])
def test_a_lying_header_costs_no_memory(rows):
    Path("big.ark").write_bytes(b"utt \0BFM " + struct.pack("<bibi", 4, rows, 4, 13) + bytes(100))
    done = subprocess.run(
        [sys.executable, "-m", "kaldi_vts", "copy-feats", "ark:big.ark", "ark:out.ark"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (300 << 20,) * 2),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 255
    assert "'big.ark', key utt" in done.stderr
