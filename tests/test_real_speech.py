"""Real noisy speech, and models that stock Kaldi trained."""

from pathlib import Path

import numpy as np
import pytest

from kaldi_vts.methods.adaptation.best import BestChain
from kaldi_vts.reporting.evaluation import evaluate


@pytest.fixture
def decode(bench, cli, tmp_path):
    """Three training talkers at 5 dB."""
    rows = Path("data/train_multi/feats.scp").read_text().splitlines(True)
    speakers = [name for name in dict.fromkeys(row.rpartition("-")[0] for row in rows) if name.endswith("05")][:3]
    (tmp_path / "some.scp").write_text("".join(row for row in rows if row.rpartition("-")[0] in speakers))

    def run(options, model):
        inputs = f"--utt2spk=data/train_multi/utt2spk exp/{model} exp/{model}/graph scp:{tmp_path}/some.scp"
        cli(f"decode --beam=12 {options} {inputs} {tmp_path}/hyp")
        return evaluate("data/train_multi/text", [f"{tmp_path}/hyp"], "present")[1][0].wer

    return run


@pytest.mark.parametrize("options", ["--method=fvts", "--method=jac", "--method=jac --unscented"])
def test_compensation_takes_away_many_errors(decode, options):
    assert decode(options, "tri_cmn") < 0.6 * decode("--method=none", "tri_cmn")


def test_best_beats_its_own_first_decoding_on_an_lda_and_sat_model(decode, monkeypatch):
    options = "--method=best --gmm=exp/tri_raw/final.dubm"
    whole = decode(options, "tri_sat")
    monkeypatch.setattr(BestChain, "PASSES", BestChain.PASSES[:1])
    assert whole < 0.85 * decode(options, "tri_sat")


def test_each_adapting_pass_of_best_fits_the_speech_better(decode, monkeypatch):
    gains = []

    def watched(step):
        def fit(chain):
            score = chain.speaker.score if step is BestChain.adapt_model else chain.fmllr.score
            return np.mean([score(key).max(axis=1).mean() for key in chain.paths])

        def run(chain):
            before = fit(chain)
            step(chain)
            gains.append(fit(chain) - before)

        return run if step in (BestChain.adapt_model, BestChain.enhance_along_paths) else step

    monkeypatch.setattr(BestChain, "PASSES", [watched(step) for step in BestChain.PASSES])
    decode("--method=best --gmm=exp/tri_raw/final.dubm", "tri_sat")
    assert len(gains) == 6 and min(gains) > 0.1
