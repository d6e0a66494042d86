"""What Kaldi's users and scripts expect of a program."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import CONFIG, DECODE, PROGRAM, assert_same_tables, load, save

from kaldi_vts.commands import SUMMARIES

pytestmark = pytest.mark.usefixtures("digits")

ENHANCE = f"enhance-feats {CONFIG} model/final.mdl"


def shell(line):
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, errors="replace")


@pytest.mark.parametrize("name", SUMMARIES)
def test_help(cli, name):
    assert cli(f"{name} --help").out.startswith(f"Usage: kaldi-vts {name}")


def test_option_forms(cli, here):
    (here / "my.conf").write_text("--edge-frames=9\n--init=edges\n--compress\n--iters=7")
    forms = (
        "--init=edges --edge-frames=9 --iters=1 --compress=true",
        "--init edges --edge_frames 9 --iters 1 --compress true",
        "--compress --iters=1 --config my.conf",
        "",
    )
    outputs = []
    for options in forms:
        cli(f"enhance-feats {options} {CONFIG} model/final.mdl ark:noisy.ark ark:out.ark")
        outputs.append((here / "out.ark").read_bytes())
    assert outputs[0] == outputs[1] == outputs[2] != outputs[3]


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("", "Usage"),
        ("enhance-feat", "did you mean enhance-feats"),
        ("enhance-feats a", "GMM RSPECIFIER WSPECIFIER"),
        ("enhance-feats --alfa=1 a b c", "did you mean --alpha"),
        ("enhance-feats --order=2 a b c", "not one of 0, 1"),
        ("enhance-feats --iters=x a b c", "whole number"),
        ("enhance-feats --alpha=nan a b c", "out of range"),
        ("copy-feats noisy.ark ark:-", "not a table specifier"),
        (f"compute-likes --method=mvts {CONFIG} model ark:noisy.ark ark:-", "--graph"),
    ],
)
def test_usage_errors(cli, line, hint):
    result = cli(line, status=1)
    assert hint in result.log
    assert not result.out


def test_log_lines(cli):
    save("ark:in.ark", {"good": np.ones((2, 2)), "empty": np.zeros((0, 0))})
    result = cli("copy-feats ark:in.ark ark,t:-")
    assert result.out == "good  [\n  1 1 \n  1 1 ]\n"
    assert result.log.splitlines() == [
        "kaldi-vts copy-feats ark:in.ark ark,t:-",
        "WARNING (kaldi-vts copy-feats) skipping empty: it is empty",
        "LOG (kaldi-vts copy-feats) Done 1 utterances, 1 with errors",
    ]
    assert cli("copy-feats --print-args=false ark:in.ark ark:/dev/null").log.startswith("WARNING")
    assert "auxiliary function" in cli(f"{ENHANCE} --verbose=1 ark:noisy.ark ark:/dev/null").log


def test_a_key_cannot_drive_the_terminal(cli):
    save("ark:in.ark", {"a\x1b[2J": np.zeros((0, 0))})
    assert "a\\x1b[2J" in cli("copy-feats ark:in.ark ark:out.ark", status=1).log


def test_nothing_done_writes_nothing(cli):
    assert "Done 0 utterances" in cli(f"{ENHANCE} ark:/dev/null ark:out.ark", status=1).log.splitlines()[-1]
    assert not os.path.exists("out.ark")


def test_pipes_between_programs(cli):
    cli(f"{ENHANCE} ark:noisy.ark ark:direct.ark")
    piped = f"{PROGRAM} enhance-feats {CONFIG} 'cat model/final.mdl |' ark:- ark:-"
    done = shell(f"{PROGRAM} copy-feats ark:noisy.ark ark,t:- | {piped} > piped.ark")
    assert done.returncode == 0, done.stderr
    assert {k: v.shape for k, v in load("ark:piped.ark").items()} == {
        k: v.shape for k, v in load("ark:direct.ark").items()
    }


def test_a_reader_that_leaves_early_ends_the_program_quietly():
    done = shell(f"{PROGRAM} copy-feats --print-args=false ark:noisy.ark ark,t:- | head -c 9")
    assert (done.returncode, done.stdout, done.stderr) == (0, "synthetic", "")


def test_a_failed_program_fails_the_next_one(here):
    (here / "cut.ark").write_bytes((here / "noisy.ark").read_bytes()[:-9])
    done = shell(f"({PROGRAM} copy-feats ark:cut.ark ark:- || true) | {PROGRAM} copy-feats ark:- ark:out.ark")
    assert done.returncode == 255
    assert "Traceback" not in done.stderr
    assert not os.path.exists("out.ark")


def test_a_full_disk_is_a_clear_error(cli):
    assert "No space left" in cli("copy-feats ark:noisy.ark ark:/dev/full", status=255).log


def test_a_stopped_job_cleans_up(here):
    before = set(os.listdir())
    command = [sys.executable, "-m", "kaldi_vts", "copy-feats", "ark:-", "ark:out.ark"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdin.write((here / "noisy.ark").read_bytes())
        job.stdin.flush()
        while set(os.listdir()) == before:
            time.sleep(0.01)
        job.terminate()
        assert job.wait() == 128 + signal.SIGTERM
    assert set(os.listdir()) == before


@pytest.mark.parametrize(
    "line",
    [
        f"{ENHANCE} ark:noisy.ark ark:out",
        f"compute-likes {CONFIG} model ark:noisy.ark ark:out",
        f"{DECODE} --method=mvts ark:noisy.ark out",
        "train-gmm --num-gauss=8 ark:clean.ark out",
        f"compute-mfcc {CONFIG} ark:mixed.ark ark:out",
    ],
)
def test_threads_do_not_change_the_output(cli, here, line):
    cli(line)
    one = (here / "out").read_bytes()
    cli(line + " --num-threads=3")
    assert (here / "out").read_bytes() == one


def test_one_thread_and_no_heavy_imports():
    script = (
        "import os, sys; from kaldi_vts.__main__ import main; main();"
        "print(len(os.listdir('/proc/self/task')), {'scipy', 'matplotlib', 'kaldifst', 'tqdm'} & set(sys.modules))"
    )
    if not os.path.isdir("/proc/self/task"):
        pytest.skip("counts threads through /proc")
    assert shell(f"'{sys.executable}' -c \"{script}\" {ENHANCE} ark:noisy.ark ark:out.ark").stdout == "1 set()\n"


def test_the_portable_build_gives_the_same_features(cli):
    cli(f"{ENHANCE} ark:noisy.ark ark:fast.ark")
    done = shell(
        f"export KALDI_VTS_KERNELS=portable; {PROGRAM} info && {PROGRAM} {ENHANCE} ark:noisy.ark ark:plain.ark"
    )
    assert done.stdout == "kernels: portable\n"
    assert_same_tables(load("ark:plain.ark"), load("ark:fast.ark"), atol=0.2)
    refused = shell(f"KALDI_VTS_KERNELS=quantum {PROGRAM} info")
    assert refused.returncode == 1
    assert refused.stderr.startswith("ERROR")
