"""Helpers, and seeded data drawn from known parameters."""

import dataclasses
import os
import shutil
import sys
from pathlib import Path

import numpy as np

from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import MATRIX, write_object
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import TableWriter
from kaldi_vts.methods.noise.distortion import Environment
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system
from kaldi_vts.reporting.evaluation import evaluate

FIXTURES = Path(__file__).resolve().parent / "fixtures"
PROGRAM = f"'{sys.executable}' -m kaldi_vts"
CONFIG = "--mfcc-config=mfcc.conf"
DECODE = f"decode {CONFIG} model/final.mdl model/graph"


def load(rspecifier, codec=MATRIX):
    return dict(read_table(rspecifier, codec))


def save(wspecifier, table, codec=MATRIX):
    with TableWriter(wspecifier, codec) as writer:
        for key, value in table.items():
            writer.write(key, value)


def assert_same_tables(found, expected, atol=0, rtol=0):
    assert list(found) == list(expected)
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], atol=atol, rtol=rtol, err_msg=key)


def wer(hypotheses, reference="text"):
    return evaluate(reference, [hypotheses], "all")[1][0].wer


def objectives(log):
    return [float(line.split(" a frame")[0].split()[-1]) for line in log.splitlines() if ") Iteration" in line]


def copy_model(name):
    """A copy of the built-in model's directory that a test may change."""
    shutil.copytree("model", name)
    return name


def normalised_model():
    system = load_system(copy_model("cmn"))
    write_object("cmn/final.mdl", MODEL, dataclasses.replace(system.model, gmm=system.gmm.shifted(-system.origin(13))))
    Path("cmn/cmvn_opts").write_text("\n")
    return "cmn"


def lda_model():
    """The folder `lda`. Splicing followed by its matrix gives the deltas, so results must equal the built-in model's.

    For a real projection, take the fixture `sat`.
    """
    write_object(f"{copy_model('lda')}/final.mat", MATRIX, np.kron(add_deltas(np.eye(9))[4].reshape(3, 9), np.eye(13)))


def make_data(name, features="noisy.ark"):
    os.makedirs(f"{name}/conf")
    save(f"ark,scp:{os.path.abspath(name)}/feats.ark,{name}/feats.scp", load(f"ark:{features}"))
    for table in ("text", "utt2spk", "segments", "wav.scp"):
        shutil.copy(table, name)
    shutil.copy("mfcc.conf", f"{name}/conf")
    return name


def random_gmm(rng, config, sizes=(21,), streams=3):
    """Gaussians whose log spectra are smooth and span 10 nats, as speech does."""
    count, dim, dct = sum(sizes), config.num_ceps, config.dct()
    levels = rng.uniform(5, 15, count)
    statics = (levels[:, None] + rng.normal(0, 1.5, (count, config.num_mel_bins))) @ dct.T
    scale = np.linalg.norm(dct, axis=1)
    if config.use_energy:
        statics[:, config.level_index], scale[config.level_index] = levels + 4, 0.3
    means = np.hstack([statics, *(0.2 * scale * rng.normal(size=(count, dim)) for _ in range(streams - 1))])
    spread = np.concatenate([scale * 0.5 / (1 + stream) for stream in range(streams)])
    weights = np.concatenate([rng.dirichlet(np.full(size, 5)) for size in sizes])
    return Gmm(weights, means, spread**2 * rng.uniform(0.5, 2, means.shape), np.cumsum([0, *sizes], dtype=np.int32))


def random_environment(rng, config, gmm):
    dim = config.num_ceps
    noise = gmm.means[:, :dim].mean(axis=0) + np.sqrt(gmm.variances[0, :dim]) * rng.normal(size=dim)
    channel = np.sqrt(gmm.variances[0, :dim]) * rng.normal(size=dim)
    return Environment.of(noise, channel, gmm.variances[-1] * 0.7, 0.5 * config.use_energy)


def sample(rng, gmm, count):
    chosen = rng.choice(gmm.num_gaussians, count, p=gmm.weights / gmm.weights.sum())
    return rng.normal(gmm.means[chosen], np.sqrt(gmm.variances[chosen])).astype(np.float32), chosen
