"""--preset=paper."""

import numpy as np
import pytest
from support import CONFIG, DECODE, assert_same_tables, load, normalised_model, wer

import kaldi_vts


def test_it_starts_from_the_edge_frames_and_a_channel_of_zero(digits, cli):
    cli(f"est-noise {CONFIG} --preset=paper --update=none --utt2spk=utt2spk model ark:noisy.ark ark:noise.ark")
    features = load("ark:noisy.ark")
    for key, rows in load("ark:noise.ark").items():
        edges = np.concatenate([features[key][:20], features[key][-20:]])
        np.testing.assert_allclose(rows[0], edges.mean(axis=0), atol=1e-3)
        np.testing.assert_array_equal(rows[1], 0)


def test_under_cmn_the_channel_starts_at_zero_after_that_normalisation(digits, cli):
    cli(f"est-noise {CONFIG} --preset=paper --update=none {normalised_model()} ark:noisy.ark ark:noise.ark")
    features = load("ark:noisy.ark")
    for key, rows in load("ark:noise.ark").items():
        np.testing.assert_allclose(rows[1], features[key].mean(axis=0), atol=1e-3)


def test_it_neither_fades_nor_shares_between_utterances(digits, cli):
    cli(f"est-noise {CONFIG} --preset=paper model ark:clean.ark ark:alone.ark")
    cli(f"est-noise {CONFIG} --preset=paper --utt2spk=utt2spk model ark:clean.ark ark:together.ark")
    cli(f"est-noise {CONFIG} model ark:clean.ark ark:default.ark")
    assert_same_tables(load("ark:together.ark"), load("ark:alone.ark"))
    assert not any(rows[-2, -1] for rows in load("ark:alone.ark").values())
    assert any(rows[-2, -1] for rows in load("ark:default.ark").values())


@pytest.mark.parametrize("method", ["fvts", "jac", "mvts"])
def test_every_method_gains_under_it_and_none_warns(digits, cli, method):
    cli(f"{DECODE} --preset=paper --method=none ark:noisy.ark none.txt")
    assert "WARNING" not in cli(f"{DECODE} --preset=paper --method={method} ark:noisy.ark hyp.txt").log
    assert wer("hyp.txt") < wer("none.txt")


def test_the_classes_take_it_and_commands_without_a_use_for_it_do_not(digits, cli):
    cli(f"enhance-feats {CONFIG} --preset=paper model ark:noisy.ark ark:out.ark")
    key, features = next(iter(load("ark:noisy.ark").items()))
    enhanced = kaldi_vts.Enhancer("model", mfcc_config="mfcc.conf", preset="paper")(features)
    np.testing.assert_array_equal(enhanced, load("ark:out.ark")[key])
    assert "unknown option --preset" in cli("score --preset=paper text text", status=1).log
