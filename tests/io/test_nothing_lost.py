"""No output replaces an input, two runs do not mix, and nothing stale passes for fresh."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CONFIG, DECODE, PROGRAM, assert_same_tables, copy_model, load, make_data, save

from kaldi_vts.commands import SUMMARIES
from kaldi_vts.commands.link_steps import STAGES
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io import guard
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.streams import Output
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines._cluster import sharding

pytestmark = pytest.mark.usefixtures("digits")

MODEL = ["m/final.mdl", "m/cmvn_opts", "m/final.occs"]
DATA = ["data/feats.ark", "data/feats.scp", "data/utt2spk", "data/conf/mfcc.conf", "data/text"]
GRAPH = ["m/graph/HCLG.fst", "m/graph/words.txt"]
TRAIN = "--alignments=ark:ali.ark --num-iters=1 m data {}"
# Each command with an output at {}, and inputs that it might name.
COMMANDS = {
    **dict.fromkeys(
        ("enhance-feats", "est-noise", "adapt-model", "compute-likes", "predict-cmllr"), ("m data ark:{}", MODEL + DATA)
    ),
    **{name: (TRAIN, [*MODEL, *DATA, "ali.ark"]) for name in ("train-nat", "train-lsi", "retrain-model", "train-seat")},
    **{
        name: ("--alignments='ark:cat ali.ark |' m data ark:{}", [*MODEL, *DATA, "ali.ark"])
        for name in ("est-cmllr", "est-lr")
    },
    "decode": ("--config=options m m/graph data {}", [*MODEL, *DATA, *GRAPH, "options"]),
    "align": ("m m/graph scp:data/feats.scp text ark:{}", [*MODEL, *GRAPH, "data/feats.ark", "text"]),
    "enrol": ("m m/graph data ark:{}", [*MODEL, *DATA, *GRAPH]),
    "train-gmm": ("--num-gauss=2 data {}", DATA),
    "collapse-model": ("m {}", MODEL),
    "cluster-envs": ("--num-envs=2 --write-envs={} data utt2env", DATA),
    "compose-cmllr": ("--env-transforms=ark:env.ark utt2spk ark:{}", ["env.ark", "utt2spk"]),
    "sum-stats": ("{} stats stats", ["stats"]),
    "copy-feats": ("scp:some.scp ark:{}", ["some.scp", "data/feats.ark"]),
    "copy-model": ("'cat m/final.mdl |' {}", ["m/final.mdl"]),
    "compute-mfcc": (f"{CONFIG} scp:noise.scp ark:{{}}", ["noise.scp", "noise.wav", "mfcc.conf"]),
    "enhance-audio": ("scp:noise.scp ark:{}", ["noise.scp", "noise.wav"]),
    "add-noise": ("--noise=noise.wav --snr=5 --write-mix={} ark:mixed.ark ark:/dev/null", ["noise.wav", "mixed.ark"]),
    "report": ("data {} ours=text", ["text", "data/text"]),
}
# These write in a folder, where a link has the name of one of their outputs.
FOLDERS = {
    "batch": ("--nj=2 data out -- decode m m/graph", "out/text"),
    "split-data": ("--nj=2 data out", "out/1/utt2spk"),
    "copy-data": ("data out some.scp", "out/cmvn.ark"),
    "begin-stage": ("--nj=2 data out", "out/num_jobs"),
    "run-jobs": ("JOB=1:1 out/log data/feats.scp", "out/log"),
}
# The same, for those that take audio.
AUDIO_FOLDERS = {
    "transcribe": ("--output-dir=out model model/graph corpus/a.wav", "out/a.txt"),
    "segment-data": ("model recordings out", "out/segments"),
    "align-corpus": ("corpus dictionary.txt model out", "out/a.TextGrid"),
}
REFUSAL = re.compile("would replace an input|holds other data, which would be lost")
NO_OUTPUT_FROM_INPUT = {"completion", "demo", "score", "check", "link-steps", "info"}
STAGE_LINES = {
    "align": ("m/graph noisy m out", "out/final.mdl"),
    "decode": ("--model=m/final.mdl m/graph noisy out", "out/text.1"),
    "align_si": ("noisy sat_lang sat out", "out/ali.1.gz"),
    "align_fmllr": ("noisy sat_lang sat out", "out/ali.1.gz"),
    "align_fmllr_lats": ("noisy sat_lang sat out", "out/lat.1.gz"),
    "decode_fmllr": ("--model=sat/final.mdl sat/graph noisy out", "out/text.1"),
    "segment_data": ("noisy m out", "out/segments"),
    "enhance_audio": ("noisy out", "out/data/wav.1.ark"),
    "enhance_data": ("noisy m/final.mdl out", "out/data/feats.1.ark"),
    "train_gmm": ("noisy out", "out/0.dubm"),
    "est_cmllr": ("noisy ali out", "out/trans.1"),
    "est_lr": ("noisy ali out", "out/mllr.1"),
    "train_lsi": ("noisy ali out", "out/final.lsi"),
    **dict.fromkeys(("retrain", "train_nat", "train_seat"), ("noisy ali out", "out/final.mdl")),
}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and "out" not in path.parts}


def aligned_folder():
    shutil.copytree("model", "ali")
    save("ark:| gzip >ali/ali.1.gz", load("ark:ali.ark", INTEGERS), INTEGERS)
    Path("ali/num_jobs").write_text("1\n")


def test_the_tables_cover_every_command_and_stage():
    assert COMMANDS.keys() | FOLDERS.keys() | AUDIO_FOLDERS.keys() | NO_OUTPUT_FROM_INPUT == SUMMARIES.keys()
    assert STAGE_LINES.keys() == {path.stem for path in STAGES.iterdir()} - {"aligning", "common", "training"}


@pytest.fixture
def inputs(cli):
    copy_model("m")
    make_data("data")
    Path("options").write_text("--beam=10\n")
    Path("noise.scp").write_text("noise noise.wav\n")
    Path("some.scp").write_text("".join(Path("data/feats.scp").read_text().splitlines(True)[1:]))
    save("ark:env.ark", dict.fromkeys(load("ark:noisy.ark"), np.eye(39, 40)))
    Path("stats").write_text("kaldi-vts-bundle [ 1 ]\nidentity(1,) [ 1 ]\nend [ ]\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_does_not_replace_its_input(cli, inputs, name):
    line, victims = COMMANDS[name]
    for victim in victims:
        os.symlink(victim, "link")
        before = contents()
        for target in (victim, "link"):
            assert "would replace an input" in cli(f"{name} {line.format(target)}", status=255).log
            assert contents() == before
        os.unlink("link")


@pytest.mark.parametrize("name", FOLDERS)
def test_a_command_does_not_replace_an_input_through_its_folder(cli, inputs, name):
    line, link = FOLDERS[name]
    os.makedirs(os.path.dirname(link))
    os.symlink(os.path.abspath("data/feats.scp"), link)
    before = contents()
    assert "would replace an input" in cli(f"{name} {line}", status=255).log
    assert contents() == before


@pytest.mark.parametrize("name", AUDIO_FOLDERS)
def test_a_command_does_not_replace_a_recording_through_its_folder(cli, demo_output, name):
    line, link = AUDIO_FOLDERS[name]
    for folder in ("corpus", "recordings", "out"):
        os.mkdir(folder)
    shutil.copy(demo_output / "audio/test/synthetic_f3/synthetic_f3-0.wav", "corpus/a.wav")
    shutil.copy(demo_output / "audio/test/synthetic_f3/synthetic_f3-0.lab", "corpus/a.lab")
    Path("recordings/wav.scp").write_text("a corpus/a.wav\n")
    os.symlink(os.path.abspath("corpus/a.wav"), link)
    before = contents()
    assert REFUSAL.search(cli(f"{name} {CONFIG} {line}", status=255).log)
    assert contents() == before


@pytest.mark.parametrize("name", STAGE_LINES)
def test_a_stage_does_not_replace_its_input(stage, sat, name):
    copy_model("m")
    aligned_folder()
    (line, link), before = STAGE_LINES[name], contents()
    for folder in ("noisy", *{"m", "ali", "sat"} & set(line.replace("/", " ").replace("=", " ").split())):
        stage(name, *line.split()[:-1], folder, fails=True)
    os.makedirs(os.path.dirname(link))
    os.symlink(os.path.abspath("noisy/feats.ark"), link)
    assert REFUSAL.search(stage(name, *line.split(), fails=True))
    assert contents() == before


def test_a_copy_onto_itself_is_allowed_if_it_loses_nothing(cli, inputs):
    noisy = load("ark:noisy.ark")
    cli("copy-feats scp:data/feats.scp ark,scp:data/feats.ark,data/feats.scp")
    cli("copy-feats ark:noisy.ark ark,t:noisy.ark")
    cli("copy-model --binary=false m/final.mdl m/final.mdl")
    for table in ("scp:data/feats.scp", "ark:noisy.ark"):
        assert_same_tables(load(table), noisy)
    cli("copy-feats --compress ark:noisy.ark ark:noisy.ark", status=255)
    cli("copy-feats scp:some.scp ark,scp:data/feats.ark,some.scp", status=255)
    cli("copy-feats ark:noisy.ark 'ark:| gzip >noisy.ark'", status=255)
    save("ark:bad.ark", noisy | {"nan": np.full((2, 13), np.nan)})
    assert "a copy would lose it" in cli("copy-feats ark:bad.ark ark:bad.ark", status=255).log
    assert_same_tables(load("ark:noisy.ark"), noisy)


def test_another_models_tree_and_transforms_are_left_alone(cli):
    for name, text in (("ours", "one tree"), ("theirs", "another")):
        Path(copy_model(name), "tree").write_text(text)
        Path(name, "trans.1").write_text(text)
    before, line = contents(), "--alignments=ark:ali.ark --num-iters=1 ours ark:noisy.ark"
    for command, output in (
        ("retrain-model", "theirs/final.mdl"),
        ("retrain-model", "theirs/new.mdl"),
        ("train-seat", "ours/sat.mdl"),
    ):
        assert "belongs to another model" in cli(f"{command} {line} {output}", status=255).log
    cli(f"retrain-model {line} ours/new.mdl")
    assert before.items() <= contents().items()


def test_a_second_run_is_refused(cli, stage):
    with Output("hyp"):
        assert "in use by another run" in cli(f"{DECODE} ark:noisy.ark hyp", status=255).log
    with guard.locked("out"):
        assert "in use" in cli("batch noisy out -- decode model model/graph", status=255).log
        assert (
            "in use"
            in cli(f"train-nat --work-dir=out {TRAIN.replace('m data', 'model noisy').format('new')}", status=255).log
        )
        assert "in use" in stage("decode", "--model=model/final.mdl", "model/graph", "noisy", "out", fails=True)
    assert os.listdir("out") == [guard.LOCK]


def test_a_closed_pipe_does_not_hide_a_missing_file():
    line = (
        f"set -o pipefail; {PROGRAM} est-lr --alignments=ark:ali.ark --write-models=ark:- model ark:clean.ark ark:mllr"
    )
    done = subprocess.run(["bash", "-c", f"{line} | head -c 1"], capture_output=True)
    assert done.returncode == 255
    assert b"'mllr' was not written" in done.stderr


def test_an_unfinished_training_does_not_leave_an_old_model_in_its_place(cli):
    line = "retrain-model --alignments=ark:ali.ark --num-iters=2 model ark:noisy.ark out"
    Path("out").write_text("older")
    for step in ("accumulate", "update"):
        cli(f"{line} --step={step}")
    assert (os.path.exists("out"), Path("out.old").read_text()) == (False, "older")
    assert "other data" in cli(f"{line.replace('noisy', 'clean')} --step=accumulate", status=255).log


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(
    "line",
    ["kaldi-vts batch --nj=2 noisy out -- copy-feats", "steps/vts/enhance_data.sh --nj 2 noisy model/final.mdl out",
     "steps/vts/enhance_data.sh --nj 2 --cmd 'kaldi-vts run-jobs' noisy model/final.mdl out"],
)  # fmt: skip
def test_a_signal_ends_the_jobs_and_their_partial_files(stage, line, number):
    Path("noisy/feats.scp").write_text(
        "".join(f"{key} echo $$ >>pids; exec sleep 50 |\n" for key in load("ark:noisy.ark"))
    )
    with subprocess.Popen(shlex.split(line), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        while run.poll() is None and not os.path.exists("pids"):
            time.sleep(0.02)
        assert list(Path("out").rglob("*.partial"))
        run.send_signal(number)
        assert run.wait(30) == 128 + number
    assert not list(Path("out").rglob("*.partial"))
    for pid in Path("pids").read_text().split():
        with contextlib.suppress(FileNotFoundError):
            assert Path("/proc", pid, "stat").read_text().split()[2] == "Z"


def edit(path, old, new):
    text = Path(path).read_bytes()
    assert old in text
    Path(path).write_bytes(text.replace(old, new, 1))


CHANGES = {
    "nothing": lambda: None,
    "cmvn_opts": lambda: Path("m/cmvn_opts").write_text("--norm-vars=true"),
    "delta_opts": lambda: Path("m/delta_opts").write_text("--delta-window=1"),
    "words": lambda: edit("m/graph/words.txt", b"one", b"uno"),
    "options": lambda: Path("options").write_text("--mfcc-config=other.conf"),
    "mfcc.conf": lambda: edit("data/conf/mfcc.conf", b"false", b"false\n--num-mel-bins=15"),
    "speakers": lambda: edit("data/utt2spk", b" synthetic_f3", b" synthetic_m6"),
    "features": lambda: save("ark:data/feats.ark", {key: 0.7 * x for key, x in load("ark:data/feats.ark").items()}),
    "alignments": lambda: save("ark:some.ali", dict(list(load("ark:ali.ark", INTEGERS).items())[2:]), INTEGERS),
}
RESUMABLE = {
    "batch --nj=3 data {} -- decode --method=fvts --gmm=model --config=options m m/graph": "text",
    **{
        f"{name} --config=options --alignments=ark:some.ali --num-iters=2 {front} data {{}}/final.mdl": "final.mdl"
        for name, front in (("train-seat", "m"), ("retrain-model", "m"), ("train-nat", "model"), ("train-lsi", "model"))
    },
}


@pytest.mark.parametrize("line", RESUMABLE)
@settings(max_examples=10)
@given(kill_at=st.integers(0, 14), change=st.sampled_from(sorted(CHANGES)))
def test_killed_anywhere_and_changed_anyhow_a_rerun_equals_a_fresh_run(cli, monkeypatch, line, kill_at, change):
    """The run is a forked child, which dies without any cleaning up just before it renames or removes a file."""
    for folder in ("m", "data", "again", "fresh"):
        shutil.rmtree(folder, ignore_errors=True)
    copy_model("m")
    save("ark:few.ark", dict(list(load("ark:noisy.ark").items())[::3]))
    make_data("data", "few.ark")
    shutil.copy("ali.ark", "some.ali")
    Path("options").write_text("")
    Path("other.conf").write_text("--use-energy=false --num-mel-bins=15")
    for folder in ("again", "fresh"):
        os.mkdir(folder)
    # Shards run in this process, so that they are quick and die with it.
    monkeypatch.setattr(sharding, "run_locally", lambda jobs, *_: [cli(shlex.join(job.words[3:])) for job in jobs])
    if not (child := os.fork()):
        left = iter(range(kill_at + 21 * ("batch" in line and kill_at > 3)))
        for name in ("replace", "unlink"):
            real = getattr(os, name)
            setattr(os, name, lambda *paths, real=real: os._exit(0) if next(left, None) is None else real(*paths))
        try:
            cli(line.format("again"))
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    CHANGES[change]()
    for folder in ("again", "fresh"):
        cli(line.format(folder))
    assert Path("again", RESUMABLE[line]).read_bytes() == Path("fresh", RESUMABLE[line]).read_bytes()
    assert not list(Path("again").rglob("*.partial"))


@pytest.mark.parametrize("change", sorted(CHANGES.keys() - {"alignments"}))
def test_batch_keeps_finished_shards_only_if_nothing_changed(cli, inputs, monkeypatch, change):
    monkeypatch.setattr(sharding, "run_locally", lambda jobs, *_: [cli(shlex.join(job.words[3:])) for job in jobs])
    Path("other.conf").write_text("--use-energy=false")
    line = "batch --nj=1 data out -- decode --method=none --config=options m m/graph"
    cli(line)
    CHANGES[change]()
    assert ("1 of 1 shards were done" in cli(line).log) == (change == "nothing")


def test_a_stage_does_not_go_on_from_other_inputs(stage):
    copy_model("m")
    words = ["--model=m/final.mdl", "m/graph", "noisy", "out"]
    stage("decode", *words)
    assert "%WER" in stage("decode", "--stage=1", *words)
    assert "drop --stage" in stage("decode", "--stage=1", "--beam=9", *words, fails=True)
    CHANGES["words"]()
    assert "drop --stage" in stage("decode", "--stage=1", *words, fails=True)


def test_a_training_split_the_old_way_goes_on_under_kaldis_split(stage, cli):
    """The last release kept no fingerprint, knew a checkpoint by its settings, and would split these 9 to 27."""
    aligned_folder()
    rows, options = Path("noisy/feats.scp").read_text().splitlines(True), "--alignments=ark:ali.ark --num-iters=2"
    line = f"train-nat --mfcc-config=noisy/conf/mfcc.conf {options} --work-dir=out/work ali/final.mdl"
    for job, part in enumerate((rows[:9], rows[9:]), 1):
        os.makedirs(f"out/split/{job}")
        Path(f"out/split/{job}/feats.scp").write_text("".join(part))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kaldi_vts.commands.command.Call.inputs", {})
        patch.setattr("kaldi_vts.pipelines.training.loop.Training._load", lambda self, *x: (self._trainer.load(*x), 0))
        for job in (1, 2):
            cli(f"{line} --step=accumulate --job={job} scp:out/split/{job}/feats.scp out/final.mdl")
        cli(f"{line} --step=update --num-jobs=2 scp:out/split/1/feats.scp out/final.mdl")
    Path("out/work/done.0").touch()
    output = stage("train_nat", "--num-iters=2", "noisy", "ali", "out")
    assert "split again" in output
    assert "Iteration 0" not in output
    cli(f"train-nat {options} ali noisy whole/final.mdl")
    assert_allclose(load_system("out").gmm.means, load_system("whole").gmm.means, atol=1e-3)
    assert len(load("ark:out/ali.1.gz", INTEGERS)) == 18


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_long_likelihoods_are_written_in_blocks(cli, flags):
    frames = np.tile(np.vstack(list(load("ark:clean.ark").values())), (8 if flags == "ark" else 1, 1))
    save("ark:long.ark", {"long": frames})
    tracemalloc.start()
    cli(f"compute-likes --method=none model ark:long.ark {flags},scp:out,out.scp")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found = load("scp:out.scp")["long"]
    assert_allclose(found, load_system("model").gmm.log_likelihoods(add_deltas(frames)), rtol=1e-4, atol=0.01)
    assert flags != "ark" or peak < found.nbytes
