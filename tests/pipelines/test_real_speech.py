"""Real noisy speech, and models that stock Kaldi trained."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
from support import save

from kaldi_vts import Enhancer
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.pipelines.recognition import _best_steps
from kaldi_vts.pipelines.recognition._methods import METHODS
from kaldi_vts.reporting.evaluation import evaluate

BEST = METHODS["best"]


@pytest.fixture
def decode(bench, cli, tmp_path):
    """Three training talkers at 5 dB, or as many as are asked for."""
    rows = Path("data/train_multi/feats.scp").read_text().splitlines(True)
    speakers = [name for name in dict.fromkeys(row.rpartition("-")[0] for row in rows) if name.endswith("05")]

    def run(options, model, count=3):
        (tmp_path / "some.scp").write_text("".join(row for row in rows if row.rpartition("-")[0] in speakers[:count]))
        inputs = f"--utt2spk=data/train_multi/utt2spk exp/{model} exp/{model}/graph scp:{tmp_path}/some.scp"
        cli(f"decode --beam=12 {options} {inputs} {tmp_path}/hyp")
        return evaluate("data/train_multi/text", [f"{tmp_path}/hyp"], "present")[1][0].wer

    return run


@pytest.mark.parametrize("options", ["--method=fvts", "--method=jac", "--method=jac --unscented"])
def test_compensation_takes_away_many_errors(decode, options):
    assert decode(options, "tri_cmn") < 0.6 * decode("--method=none", "tri_cmn")


def test_adapting_the_features_takes_away_errors(decode):
    assert decode("", "tri_cmn", None) < 0.93 * decode("--adapt-features=false", "tri_cmn", None)


def with_steps(monkeypatch, change):
    """Gives --method=best `change(steps)` after its enhancement."""
    steps = list(BEST.steps)
    first = steps.index(_best_steps.finish_short_speaker) + 1
    monkeypatch.setitem(METHODS, "best", dataclasses.replace(BEST, steps=[*steps[:first], *change(steps[first:])]))


def without_extended_vts(steps):
    first, *rest = _best_steps._WITHOUT_EXTENDED_VTS
    return [first, _best_steps.project_to_cepstra, *rest]


def test_best_beats_a_cepstral_copy_and_its_own_first_decoding_on_an_lda_and_sat_model(decode, monkeypatch):
    options = "--method=best --gmm=exp/tri_raw/final.dubm"
    whole = decode(options, "tri_sat")
    with_steps(monkeypatch, without_extended_vts)
    cepstral = decode(options, "tri_sat")
    with_steps(monkeypatch, lambda steps: steps[:1])
    assert whole < cepstral < 0.85 * decode(options, "tri_sat")


def test_each_adapting_pass_on_cepstra_fits_the_speech_better(decode, monkeypatch):
    fits = []

    def measure(scorer):
        def step(models, speaker):
            scores = (scorer(models, speaker, one, lambda _: None).whole() for one in speaker.utterances)
            fits.append(np.mean([own.max(axis=1).mean() for own in scores]))
            return speaker

        return step

    def measured(steps):
        steps = without_extended_vts(steps)
        for first, last, scorer in (
            (_best_steps.adapt_clean_means, _best_steps.adapt_clean_means, _best_steps.cepstral_scores),
            (_best_steps.enhance_along_path, _best_steps.apply_pipeline_to_enhanced, _best_steps.fmllr_scores),
        ):
            steps.insert(steps.index(first), measure(scorer))
            steps.insert(steps.index(last) + 1, measure(scorer))
        return steps

    with_steps(monkeypatch, measured)
    decode("--method=best --gmm=exp/tri_raw/final.dubm", "tri_sat")
    gains = np.diff(fits)[::2]
    assert len(gains) == 6 and min(gains) > 0.1


@pytest.mark.parametrize("options", ["", "--online"])
def test_seconds_of_enhanced_zeros_hold_no_word(bench, cli, tmp_path, options):
    zeros = compute_mfcc(np.zeros(80000), MfccConfig())
    speech = dict(itertools.islice(read_table("scp:data/train_multi/feats.scp", MATRIX), 8))
    counts = []
    for table in (speech, {key: np.vstack([zeros, x]) for key, x in speech.items()}):
        save(f"ark:{tmp_path}/in.ark", table)
        cli(f"enhance-feats {options} exp/tri_raw/final.dubm ark:{tmp_path}/in.ark ark:{tmp_path}/out.ark")
        counts.append(
            len(cli(f"decode --method=none exp/tri_raw exp/tri_raw/graph ark:{tmp_path}/out.ark -").out.split())
        )
    assert counts[1] <= counts[0] + 2


def test_one_very_noisy_utterance_does_not_question_the_config(shared, monkeypatch, caplog):
    monkeypatch.chdir(shared / "libri")
    Enhancer("exp/tri1")(next(itertools.islice(read_table("scp:data/test_noisy/feats.scp", MATRIX), 31, None))[1])
    assert "spread" not in caplog.text
