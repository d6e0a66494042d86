"""Environment clusters: what tells them apart, and what a noise far from all of them gets."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from support import load, save

from kaldi_vts.io.objects import read_object
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.adaptation.cmllr import compose, identity
from kaldi_vts.models.gmm import DIAG_GMM

pytestmark = pytest.mark.usefixtures("here")


def utterances(name, *, shape=0.0, speech=0.0, level=0.0, count=30, seed=0):
    """Frames of unit variance. `shape` is added to the cepstra after the level, and `speech` to the middle's level."""
    table = {}
    for number, frames in enumerate(np.random.default_rng(seed).normal(size=(count, 80, 13))):
        frames[:, 1:] += shape
        frames[:, 0] += level
        frames[20:60, 0] += speech
        table[f"{name}{number:02}"] = frames.astype(np.float32)
    return table


def labels_of(name, path="found"):
    return {label for key, label in read_map(path).items() if key.startswith(name)}


@pytest.fixture
def tables(here):
    save("ark:train.ark", utterances("a") | utterances("b", shape=4, seed=1))
    new = utterances("near", seed=2) | utterances("loud", level=3, seed=3) | utterances("far", shape=-1, seed=4)
    save("ark:new.ark", new)
    return new


def test_one_noise_at_two_snrs_shares_no_cluster(cli):
    save("ark:train.ark", utterances("low", speech=5) | utterances("high", speech=40, seed=1))
    cli("cluster-envs --num-envs=8 --write-envs=envs ark:train.ark found")
    assert not labels_of("low") & labels_of("high")


def test_a_noise_of_another_shape_is_far_and_one_of_another_level_is_not(cli, tables):
    cli("cluster-envs --num-envs=2 --write-envs=envs ark:train.ark trained")
    log = cli("cluster-envs --envs=envs ark:new.ark found").log
    (own,) = labels_of("a", "trained")
    assert labels_of("near") == labels_of("loud") == {own}
    assert labels_of("far") == {f"far-{own}"}
    assert "30 utterance(s) are far" in log


def test_few_frames_do_not_make_a_noise_far_by_chance(cli, tables):
    cli("cluster-envs --num-envs=2 --write-envs=envs ark:train.ark trained")
    cli("cluster-envs --silence-frames=2 --envs=envs ark:new.ark found")
    assert labels_of("near") == labels_of("a", "trained")


def test_a_far_noise_gets_its_speakers_transform_alone_without_a_warning(cli, tables):
    cli("cluster-envs --num-envs=2 --write-envs=envs ark:train.ark trained")
    cli("cluster-envs --envs=envs ark:new.ark found")
    environment = 2 * identity(13) + 0.1
    speaker = 3 * identity(13) - 0.1
    save("ark:env.trans", {"env1": environment, "env2": environment})
    save("ark:trans", {"talker": speaker})
    Path("utt2spk").write_text("far00 talker\nnear00 talker\n")
    log = cli("compose-cmllr --utt2env=found --env-transforms=ark:env.trans --transforms=ark:trans utt2spk ark:out").log
    assert_allclose(load("ark:out")["far00"], speaker, atol=1e-5)
    assert_allclose(load("ark:out")["near00"], compose(speaker, environment), atol=1e-5)
    assert "WARNING" not in log


def test_a_gmm_of_the_cepstra_alone_assigns_as_published(cli, tables):
    """Earlier releases stored such GMMs too."""
    cli("cluster-envs --preset=paper --num-envs=6 --write-envs=envs ark:train.ark trained")
    cli("cluster-envs --envs=envs ark:new.ark found")
    gmm, found = read_object("envs", DIAG_GMM), read_map("found")
    for key, frames in tables.items():
        squares = (frames[:20, None] - gmm.means) ** 2 / gmm.variances
        scores = np.log(gmm.weights) - (squares + np.log(gmm.variances)).sum(axis=2) / 2
        assert found[key] == f"env{softmax(scores, axis=1).mean(axis=0).argmax() + 1}"
    cli("cluster-envs --envs=envs --max-distance=0.28 ark:new.ark found")
    assert all(label.startswith("far-") for label in labels_of("far"))
