"""The trainers as users run them, on the built-in synthetic speech."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CONFIG, DECODE, assert_same_tables, copy_model, load, objectives, save, wer

from kaldi_vts.io.bundles import read_bundle
from kaldi_vts.io.objects import INTEGERS, VECTOR, read_object, write_object
from kaldi_vts.models.saving import save_system
from kaldi_vts.models.splines import SPLINES
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines.training.loop import Training
from kaldi_vts.pipelines.training.noisy import NatTrainer

pytestmark = pytest.mark.usefixtures("digits")

ALIGNED = "--alignments=ark:ali.ark --num-iters=3"
TRAINERS = {
    "nat": f"train-nat {CONFIG} {ALIGNED}",
    "lsi": f"train-lsi {CONFIG} {ALIGNED}",
    "stereo": f"train-lsi {CONFIG} --stereo=ark:clean.ark",
    "retrain": f"retrain-model --utt2spk=utt2spk {ALIGNED}",
    "seat": f"train-seat --utt2spk=utt2spk --utt2env=utt2env --transform-type=block {ALIGNED} --num-iters=5",
}


@pytest.fixture(autouse=True)
def environments(digits):
    Path("utt2env").write_text("".join(f"{key} env{int(key[-1]) % 2}\n" for key in load("ark:clean.ark")))


def values(path):
    if Path(path).read_bytes().startswith(b"\0B<Lsi"):
        return read_object(path, SPLINES).values
    gmm = load_system(path).gmm
    return np.column_stack([gmm.weights, gmm.means, gmm.variances])


@pytest.mark.parametrize("name", ["nat", "lsi", "retrain", "seat"])
def test_objectives_rise(cli, name):
    history = objectives(cli(f"{TRAINERS[name]} model ark:noisy.ark out").log)
    assert len(history) >= 4
    assert np.diff(history).min() >= 0
    assert history[-1] > history[0] + 0.05
    assert not os.path.exists("out.work")


@pytest.mark.parametrize("name", TRAINERS)
def test_jobs_and_threads_give_the_one_job_result(cli, name):
    os.mkdir("jobs")
    passes = len(objectives(cli(f"{TRAINERS[name]} --num-threads=2 model ark:noisy.ark one").log))
    noisy = list(load("ark:noisy.ark").items())
    for job, part in enumerate((noisy[:9], noisy[9:]), 1):
        save(f"ark:{job}.ark", dict(part))
    for _ in range(passes):
        assert not os.path.exists("jobs/two")
        for job in (1, 2):
            cli(f"{TRAINERS[name]} --step=accumulate --job={job} model ark:{job}.ark jobs/two")
        cli(f"{TRAINERS[name]} --step=update --num-jobs=2 model ark:noisy.ark jobs/two")
    assert_allclose(values("jobs/two"), values("one"), rtol=1e-4, atol=1e-5)


def test_statistics_sum_and_a_missing_job_is_named(cli):
    line = f"{TRAINERS['nat']} --work-dir=work model ark:noisy.ark out"
    cli(f"{line} --step=accumulate")
    assert "job 2 left no statistics" in cli(f"{line} --step=update --num-jobs=2", status=255).log
    cli("sum-stats twice work/stats.0.1 work/stats.0.1")
    assert_allclose(read_bundle("twice")["by_mean"], 2 * read_bundle("work/stats.0.1")["by_mean"])
    cli(f"{line} --step=accumulate --job=2 --alpha=0")
    assert "same iteration and training" in cli(f"{line} --step=update --num-jobs=2", status=255).log


@pytest.mark.parametrize("name", ["nat", "lsi", "seat"])
def test_training_resumes_after_being_killed(cli, monkeypatch, name):
    line, update = f"{TRAINERS[name]} model ark:noisy.ark", Training._update
    cli(f"{line} whole")

    def dies(self, ascent, statistics):
        return update(self, ascent, statistics) if ascent.passes < 2 else pytest.exit("killed")

    with monkeypatch.context() as patch, pytest.raises(pytest.exit.Exception):
        patch.setattr(Training, "_update", dies)
        cli(f"{line} resumed")
    assert not os.path.exists("resumed")
    assert "Resuming at iteration 2" in cli(f"{line} resumed").log
    assert Path("resumed").read_bytes() == Path("whole").read_bytes()


def test_a_checkpoint_of_other_data_is_not_resumed(cli):
    for step in ("accumulate", "update"):
        cli(f"{TRAINERS['nat']} --step={step} model ark:clean.ark out")
    log = cli(f"{TRAINERS['nat']} model ark:noisy.ark out").log
    assert "starting afresh" in log
    assert len(objectives(log)) == 4


def test_nat_output_decodes_from_its_own_folder(cli):
    os.mkdir("nat")
    Path("nat/final.mat").write_text("[ 1 ]")
    cli(f"{TRAINERS['nat']} model ark:noisy.ark nat/final.mdl")
    assert sorted(os.listdir("nat")) == ["cmvn_opts", "final.mdl", "final.occs", "phones.txt", "tree"]
    cli(f"decode {CONFIG} --method=mvts nat/final.mdl model/graph ark:noisy.ark hyp")
    assert wer("hyp") < 1


@pytest.fixture
def normalised(cli):
    """The folder `cmn`, with the built-in model less its mean. Returns that mean."""
    system, mean = load_system("model"), np.vstack(list(load("ark:clean.ark").values())).mean(axis=0)
    save_system(system, system.gmm.shifted(-mean), system.pooled.weights, "cmn/final.mdl")
    Path("cmn/cmvn_opts").write_text("")
    return mean


def test_nat_learns_the_channel_of_a_normalised_model(cli, normalised):
    history = objectives(cli(f"{TRAINERS['nat']} cmn ark:noisy.ark nat/final.mdl").log)
    assert history == sorted(set(history))
    spread = np.sqrt(load_system("model").pooled.overall()[1][:13])
    assert_allclose((load_system("nat").usual_channel - normalised) / spread, 0, atol=0.5)
    cli(f"decode {CONFIG} --method=mvts nat model/graph ark:noisy.ark hyp")
    assert wer("hyp") < 1
    for step in ("accumulate", "update") * 4:
        cli(f"{TRAINERS['nat']} --step={step} cmn ark:noisy.ark steps/final.mdl")
    assert Path("steps/final.channel").read_bytes() == Path("nat/final.channel").read_bytes()
    cli(f"{TRAINERS['retrain']} steps ark:clean.ark nat/final.mdl")
    assert not os.path.exists("nat/final.channel")


def test_the_usual_channel_is_used_and_checked(cli, normalised):
    def colours():
        cli(f"est-noise {CONFIG} cmn ark:noisy.ark ark:noise.ark")
        return np.array([estimate[1, 1:] for estimate in load("ark:noise.ark").values()])

    plain = colours()
    write_object("cmn/final.channel", VECTOR, normalised)
    assert np.abs(colours() - normalised[1:]).mean() < 0.7 * np.abs(plain - normalised[1:]).mean()
    for values in (normalised[1:], normalised * np.nan):
        write_object("cmn/final.channel", VECTOR, values)
        assert "cmn/final.channel" in cli(f"est-noise {CONFIG} cmn ark:noisy.ark ark:bad.ark", status=255).log


@pytest.mark.parametrize("done", [1, 2])
def test_statistics_and_checkpoints_without_a_channel_are_resumed(cli, normalised, monkeypatch, done):
    line, steps = f"{TRAINERS['nat']} cmn ark:noisy.ark nat/final.mdl", ("accumulate", "update") * 4
    with monkeypatch.context() as patch:
        patch.setattr(NatTrainer, "start", NatTrainer.identity)
        for step in steps[:done]:
            cli(f"{line} --step={step}")
    log = "".join(cli(f"{line} --step={step}").log for step in steps[done:])
    assert len(objectives(log)) == 5 - done
    assert (load_system("nat").usual_channel is None) == (done == 2)


def test_a_gmm_trains_without_alignments_and_under_lsi(cli):
    cli("train-gmm --num-gauss=16 ark:noisy.ark multi")
    cli(f"train-lsi {CONFIG} --num-iters=2 multi ark:noisy.ark splines")
    for options in ("", "--splines=splines"):
        history = objectives(cli(f"train-nat {CONFIG} {options} --num-iters=3 multi ark:noisy.ark gmm").log)
        assert history == sorted(history) != history[:1] * 4
    assert "type: DiagGmm" in cli("info gmm").out


@pytest.mark.parametrize("name", ["lsi", "stereo"])
def test_splines_serve_every_command(cli, name):
    cli(f"{TRAINERS[name]} model ark:noisy.ark splines")
    assert "segments: 36" in cli("info splines").out
    for options, limit in (
        ("--method=lsi", 5),
        ("--method=lsi --update=none", 8),
        ("--method=mvts", 5),
        ("--method=fvts", 18),
    ):
        cli(f"{DECODE} {options} --splines=splines ark:noisy.ark hyp")
        assert wer("hyp") < limit
    for command in ("enhance-feats", "adapt-model", "compute-likes"):
        cli(f"{command} {CONFIG} --method=lsi --splines=splines model ark:noisy.ark ark:lsi")
        cli(f"{command} {CONFIG} model ark:noisy.ark ark:vts")
        assert Path("lsi").read_bytes() != Path("vts").read_bytes()
        assert "--splines" in cli(f"{command} {CONFIG} --method=lsi model ark:noisy.ark ark:lsi", status=1).log
    Path("mfcc.conf").write_text("--num-mel-bins=30")
    assert "for 23 channels" in cli(f"{DECODE} --splines=splines ark:noisy.ark hyp", status=255).log


def test_a_mix_file_pairs_utterances_whose_keys_differ(cli):
    noisy, head = load("ark:noisy.ark"), "utt source noise offset gain\n"
    save("ark:renamed.ark", {f"n{key}": x for key, x in noisy.items()})
    Path("mix").write_text(head + "".join(f"n{key} s{key} pink 0 1\n" for key in noisy))
    Path("clean_mix").write_text(head + "".join(f"{key} s{key} - 0 0\n" for key in noisy))
    for name in ("stereo", "nat"):
        cli(f"{TRAINERS[name]} model ark:noisy.ark direct")
        cli(f"{TRAINERS[name]} --mix=mix --clean-mix=clean_mix model ark:renamed.ark paired")
        assert Path("paired").read_bytes() == Path("direct").read_bytes()
        assert "only 0 of 36" in cli(f"{TRAINERS[name]} model ark:renamed.ark out", status=255).log


def test_bad_partners_are_named_and_unseen_gaussians_stay(cli):
    alignments, clean = load("ark:ali.ark", INTEGERS), load("ark:clean.ark")
    short, foreign, missing, *rest = list(alignments)[:7]
    save("ark:few.ark", dict(list(load("ark:noisy.ark").items())[:7]))
    save(
        "ark:ali.ark",
        {short: alignments[short][1:], foreign: alignments[foreign] + 999} | {k: alignments[k] for k in rest},
        INTEGERS,
    )
    save("ark:clean.ark", {short: clean[short][1:]} | {key: clean[key] for key in rest})
    for name in ("stereo", "nat"):
        log = cli(f"{TRAINERS[name]} model ark:few.ark out").log
        assert all(f"skipping {key}" in log for key in (short, foreign, missing))
        assert "Done 4 utterances, 3 with errors" in log
    system = load_system("model")
    unseen = ~np.isin(
        system.gmm.pdf_of_gaussian, system.transitions.pdf_of[np.concatenate([alignments[k] for k in rest])]
    )
    assert unseen.any()
    assert_allclose(values("out")[unseen], values("model/final.mdl")[unseen], rtol=1e-5)


def test_retraining_on_enhanced_features_helps(cli):
    cli(f"{TRAINERS['retrain']} model ark:enhanced.ark again/final.mdl")
    for model in ("model", "again"):
        cli(f"decode --method=none {model} model/graph ark:enhanced.ark {model}.hyp")
    assert wer("again.hyp") < wer("model.hyp")


def test_another_models_folder_is_left_alone(cli):
    Path(copy_model("other"), "cmvn_opts").write_text("--norm-vars=true")
    assert "folder of its own" in cli(f"{TRAINERS['nat']} model ark:noisy.ark other/nat.mdl", status=255).log
    assert Path("other/cmvn_opts").read_text() == "--norm-vars=true"


def test_alignment_follows_the_transcript(cli):
    cli(f"{DECODE} --method=none --write-alignments=ark:free.ark ark:clean.ark hyp")
    assert_same_tables(load("ark:ali.ark", INTEGERS), load("ark:free.ark", INTEGERS))
    keys = list(load("ark:clean.ark"))
    Path("text").write_text(f"{keys[0]} nine\n{keys[1]} eleven\n{keys[2]} {'one ' * 99}\n")
    log = cli(f"align {CONFIG} model model/graph ark:noisy.ark text ark:out.ark").log
    assert set(load_system("model").transitions.phone_of[load("ark:out.ark", INTEGERS)[keys[0]]]) == {1, 11}
    assert all(text in log for text in ("'eleven'", "too short", "no transcript", "Done 1 utterances"))
