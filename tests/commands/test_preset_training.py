"""--preset=paper in the trainers and the estimators of transforms."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp
from support import CONFIG, load, normalised_model, random_gmm, sample

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import INTEGERS, Posterior, read_object
from kaldi_vts.methods.adaptation._segments import Segments
from kaldi_vts.methods.adaptation.regression import plain_prior
from kaldi_vts.methods.gmm.statistics import GmmStatistics, gather
from kaldi_vts.models.gmm import DIAG_GMM
from kaldi_vts.models.mean_transforms import MEAN_TRANSFORMS
from kaldi_vts.models.system import load_system

PAPER = f"--preset=paper {CONFIG} --alignments=ark:ali.ark"


def test_nat_learns_no_usual_channel_and_frees_the_variances(digits, cli):
    model = normalised_model()
    assert "WARNING" not in cli(f"train-nat {PAPER} --num-iters=1 {model} ark:noisy.ark free/final.mdl").log
    cli(f"train-nat {PAPER} --num-iters=1 --variance-prior=1e9 --learn-channel {model} ark:noisy.ark held/final.mdl")
    assert not os.path.exists("free/final.channel")
    assert os.path.exists("held/final.channel")
    start, free, held = (load_system(name).gmm.variances for name in (model, "free", "held"))
    assert_allclose(held, start, rtol=1e-3)
    assert np.abs(np.log(free / start)).mean() > 0.1


def test_lsi_keeps_the_noise_of_the_edge_frames(digits, cli):
    for name, update in ("preset", ""), ("none", "--update=none"), ("all", "--update=all"):
        assert "WARNING" not in cli(f"train-lsi {PAPER} {update} --num-iters=1 model ark:noisy.ark {name}").log
    assert Path("preset").read_bytes() == Path("none").read_bytes() != Path("all").read_bytes()


def test_seat_goes_back_to_the_environments_after_each_update_of_the_model(digits, cli):
    Path("utt2env").write_text("".join(f"{key} env{int(key[-1]) % 2}\n" for key in load("ark:clean.ark")))
    command = f"train-seat {PAPER} --utt2spk=utt2spk --utt2env=utt2env --transform-type=block model ark:noisy.ark"
    for count in (2, 3):
        assert "WARNING" not in cli(f"{command} --num-iters={count} {count}/final.mdl").log
    assert Path("2/final.mdl").read_bytes() == Path("3/final.mdl").read_bytes()
    assert Path("2/env.trans").read_bytes() != Path("3/env.trans").read_bytes()


def test_cmllr_is_full_however_short_the_speech(digits, cli):
    command = "est-cmllr --alignments=ark:ali.ark model ark:noisy.ark ark:out"
    assert "too few" in cli(command).log
    assert "WARNING" not in cli(f"{command} --preset=paper").log
    assert all(transform.all() for transform in load("ark:out").values())


def test_maplr_has_one_prior_for_every_class(digits, cli):
    Path("spk2utt").write_text(" ".join(["talker", *list(load("ark:noisy.ark"))[:4]]) + "\n")
    cli(f"est-lr {PAPER} --criterion=maplr --spk2utt=spk2utt model ark:noisy.ark ark:out")
    found, system = load("ark:out", MEAN_TRANSFORMS)["talker"], load_system("model")
    gmm, prior, paths = system.gmm, plain_prior(system.pooled), load("ark:ali.ark", INTEGERS)
    sums = GmmStatistics.zeros(gmm)
    for key, statics in list(load("ark:noisy.ark").items())[:4]:
        pdfs = Posterior.from_alignment(system.transitions.pdf_of[paths[key]])
        sums.add(gather(gmm, add_deltas(statics), pdfs, 15))
    extended = np.column_stack([gmm.means, np.ones(gmm.num_gaussians)])
    assert len(found.matrices) == 4
    for number, matrix in enumerate(found.matrices):
        for row in (0, 20):
            scaled = extended.T * (found.classes == number) / gmm.variances[:, row]
            left = scaled * sums.occupancy @ extended + prior.precisions[row]
            right = scaled @ sums.sums[:, row] + prior.precisions[row] @ prior.mean[row]
            assert_allclose(extended @ matrix[row], extended @ np.linalg.solve(left, right), atol=0.02)


@pytest.mark.parametrize(("criterion", "start"), [("mcelr", "mllr"), ("aaplr", "maplr")])
def test_discriminative_regression_lowers_the_published_loss(digits, cli, criterion, start):
    features, paths, system = load("ark:noisy.ark"), load("ark:ali.ark", INTEGERS), load_system("model")
    keys = list(features)[:12]
    Path("spk2utt").write_text(" ".join(["talker", *keys]) + "\n")
    tokens = Segments(
        [(add_deltas(features[key]), Posterior.from_alignment(system.transitions.pdf_of[paths[key]])) for key in keys]
    )

    def loss(name):
        options = f"--criterion={name} --num-classes=1 --spk2utt=spk2utt"
        assert "WARNING" not in cli(f"est-lr {PAPER} {options} model ark:noisy.ark ark:out").log
        return tokens.loss_statistics(load("ark:out", MEAN_TRANSFORMS)["talker"](system.gmm), 1)[0]

    assert loss(criterion) < loss(start) - 1


def test_the_loss_on_segments_and_its_gradient():
    rng = np.random.default_rng(0)
    gmm = random_gmm(rng, MfccConfig(num_ceps=3, use_energy=False), (2, 3, 2, 1), streams=1)
    features = sample(rng, gmm, 12)[0]
    pdfs = np.repeat([0, 2, 0, 3, 1], [3, 1, 2, 4, 2]).astype(np.int32)
    runs = np.split(np.arange(12), [3, 4, 6, 10])
    slope = 0.02

    def loss(means):
        squares = (features[:, None] - means) ** 2 / gmm.variances + np.log(2 * np.pi * gmm.variances)
        scores = np.logaddexp.reduceat(np.log(gmm.weights) - squares.sum(axis=2) / 2, gmm.offsets[:-1], axis=1)
        total = 0
        for run in runs:
            own, sums = pdfs[run[0]], scores[run].sum(axis=0)
            total += expit(slope * (logsumexp(np.delete(sums, own), b=1 / 3) - sums[own]))
        return total

    found, statistics = Segments([(features, Posterior.from_alignment(pdfs))]).loss_statistics(gmm, slope)
    assert found == pytest.approx(loss(gmm.means), rel=1e-4)
    gradient = (statistics.occupancy[:, None] * gmm.means - statistics.sums) / gmm.variances
    for step in 1e-4 * rng.normal(size=(3, *gmm.means.shape)):
        change = (loss(gmm.means + step) - loss(gmm.means - step)) / 2
        assert np.vdot(gradient, step) == pytest.approx(change, rel=0.02)


def test_a_stage_hands_it_to_the_clustering_and_the_estimate(stage, cli):
    os.mkdir("ali")
    Path("ali/final.mdl").write_bytes(Path("model/final.mdl").read_bytes())
    Path("ali/num_jobs").write_text("1\n")
    Path("ali/ali.1.gz").write_bytes(gzip.compress(Path("ali.ark").read_bytes()))
    stage("est_cmllr", "--preset", "paper", "--num-envs", "2", "noisy", "ali", "out")
    assert read_object("out/envs.dubm", DIAG_GMM).dim == 13
    assert "--preset=paper" in Path("out/log/speakers.1.log").read_text()
    assert "not one of default, paper" in stage("train_nat", "--preset", "papers", "noisy", "ali", "nat", fails=True)
