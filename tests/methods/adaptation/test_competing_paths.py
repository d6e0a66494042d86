"""MCELR and AAPLR against the recogniser's own errors, and a prior that gives way."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, copy_model, load, random_gmm, sample

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.io.objects import Posterior
from kaldi_vts.methods.adaptation import regression
from kaldi_vts.methods.adaptation.competing_paths import CompetingPaths, base_phones
from kaldi_vts.methods.gmm.statistics import GmmStatistics, gather
from kaldi_vts.models.mean_transforms import MEAN_TRANSFORMS
from kaldi_vts.models.system import load_system

ESTIMATE = f"est-lr {CONFIG} --verbose=1 --utt2spk=utt2spk --alignments=ark:ali.ark"


@pytest.fixture
def contest():
    """Pdfs 0 and 1 are one phone. The search errs on two tokens, and picks the wrong pdf of the right phone once."""
    rng = np.random.default_rng(0)
    gmm = random_gmm(rng, MfccConfig(num_ceps=3), (2, 2, 2, 2), 1)
    gmm = dataclasses.replace(gmm, variances=gmm.variances + 4 * gmm.means.var(axis=0))
    own, other = np.array([0, 0, 1, 2, 2, 2, 3, 3], np.int32), np.array([1, 2, 3, 2, 2, 2, 0, 3], np.int32)
    features, shown = sample(rng, gmm, len(own))[0], []

    def search(scores):
        shown.append(scores.copy())
        return other

    return (
        gmm,
        features,
        shown,
        CompetingPaths([(features, Posterior.from_alignment(own))], search, np.array([0, 0, 1, 2]), 2.0),
    )


def test_the_loss_is_a_sigmoid_of_each_wrong_phones_lead_with_its_margin(contest):
    gmm, features, shown, paths = contest
    scores = gmm.log_likelihoods(features)
    leads = (scores[1, 2] - scores[1, 0] + scores[2, 3] - scores[2, 1]) / 2 + 2, scores[6, 0] - scores[6, 3] + 2
    assert paths.loss_statistics(gmm, 0.3)[0] == pytest.approx(
        [2, 1] @ (1 / (1 + np.exp(-0.3 * np.array(leads)))), 1e-4
    )
    assert_array_equal(np.round(scores - shown[0], 3)[[0, 3]], [[2, 2, 0, 0], [0, 0, 2, 0]])


def test_its_statistics_give_the_gradient(contest):
    gmm, _, _, paths = contest
    statistics, step = paths.loss_statistics(gmm, 0.3)[1], np.random.default_rng(1).normal(0, 0.1, gmm.means.shape)
    gradient = (statistics.sums - statistics.occupancy[:, None] * gmm.means) / gmm.variances
    up, down = (paths.loss_statistics(dataclasses.replace(gmm, means=gmm.means + s * step), 0.3)[0] for s in (1, -1))
    assert (down - up) / 2 == pytest.approx(np.vdot(gradient, step), rel=0.02)


def test_word_positions_of_a_phone_are_one_phone(shared):
    phones = base_phones(load_system(str(shared / "libri/exp/tri1")).transitions)
    names = Path(shared / "libri/exp/tri1/phones.txt").read_text().split()[::2]
    assert phones.max() + 1 == len({re.sub(r"\d?(_[BEIS])?$", "", name) for name in names if name[0].isalpha()})


def test_the_errors_on_the_adaptation_data_fall(digits, cli):
    losses = np.array(
        re.findall(r"fell from (\S+) to (\S+)", cli(f"{ESTIMATE} --criterion=mcelr model ark:noisy.ark ark:out").log),
        float,
    )
    assert len(losses) > 1 and losses[:, 1].sum() < 0.9 * losses[:, 0].sum()


@pytest.mark.parametrize(("form", "start"), [("", "maplr"), ("--transform-type=diag", "mllr")])
def test_mcelr_starts_from_a_transform_that_is_not_overfitted(digits, cli, form, start):
    for criterion in ("mcelr --mce-rate=1e-6 --mce-iters=1", start):
        cli(f"{ESTIMATE} {form} --criterion={criterion} model ark:noisy.ark ark:{criterion.split()[0]}")
    found, expected = (load(f"ark:{name}", MEAN_TRANSFORMS) for name in ("mcelr", start))
    for speaker in expected:
        assert_allclose(found[speaker].matrices, expected[speaker].matrices, atol=0.01)


def test_the_models_own_graph_serves_unless_competitors_are_named(digits, cli):
    os.rename(f"{copy_model('bare')}/graph", "elsewhere")
    os.mkdir("bare/graph")
    Path("bare/graph/HCLG.fst").write_text("left over")
    runs = {"found": "model", "given": "--graph=elsewhere bare", "nearest": "--num-competitors=8 model", "none": "bare"}
    logs = {
        name: cli(f"{ESTIMATE} --criterion=aaplr {words} ark:noisy.ark ark:{name}").log for name, words in runs.items()
    }
    found = {name: next(iter(load(f"ark:{name}", MEAN_TRANSFORMS).values())).matrices for name in runs}
    assert_array_equal(found["found"], found["given"])
    assert_array_equal(found["nearest"], found["none"])
    assert np.abs(found["found"] - found["none"]).max() > 0.01
    assert [name for name, log in logs.items() if "without --graph" in log] == ["none"]
    assert "give one" in cli(f"{ESTIMATE} --graph=elsewhere --competitors=ark:x bare ark:noisy.ark ark:out", 1).log


@pytest.mark.parametrize("far", [False, True])
def test_the_prior_gives_way_only_to_speech_that_is_far_from_the_model(far):
    rng = np.random.default_rng(0)
    gmm = random_gmm(rng, MfccConfig(num_ceps=4), (60,), 1)
    tree, plain = regression.RegressionTree.of(gmm, 4), regression.plain_prior(gmm)
    priors = regression.Priors(regression.plain_prior(gmm, 1000), plain, 1)
    moved = dataclasses.replace(gmm, means=gmm.means + far * np.sqrt(gmm.variances) * rng.normal(size=gmm.means.shape))
    halves = []
    for _ in range(2):
        statistics = GmmStatistics.zeros(gmm)
        statistics.add(gather(moved, sample(rng, moved, 500)[0]))
        halves.append(regression.node_sums(tree, gmm, statistics.occupancy, statistics.sums))
    assert regression.cross_validated(tree, halves, priors, 100) is (priors.looser[-1] if far else priors)
