"""A training that an earlier release began goes on from its checkpoint.

scripts/dev/record_checkpoints.py made those of 45880d5, and those of 1e7103f have a README.
"""

import json
import os
import platform
import shutil
from pathlib import Path

import pytest
from support import FIXTURES, objectives

from kaldi_vts.methods.noise.estimation import NoiseOptions
from kaldi_vts.pipelines.data._checksum import checksum
from kaldi_vts.pipelines.front_end.options import DistortionOptions
from kaldi_vts.pipelines.training import _setup
from kaldi_vts.pipelines.training._identity import identity_of

STORED = FIXTURES / "checkpoints_1e7103f"
LINES = dict(line.split(None, 1) for line in (STORED / "commands").read_text().splitlines())


@pytest.mark.parametrize("name", ["nat", "lsi", "seat", "nat_jobs"])
def test_a_checkpoint_of_45880d5_resumes(here, cli, name):
    if name == "lsi" and platform.machine() != "x86_64":
        pytest.skip("the checkpoint is known by the bits of its first splines, which differ on other processors")
    shutil.unpack_archive(FIXTURES / "checkpoints_45880d5.tar.xz")
    training = json.loads(Path("index.json").read_text())[name]
    if name.endswith("_jobs"):
        log = "".join(cli(f"{training['line']} --step={step}").log for step in ("update", "accumulate", "update"))
    else:
        log = cli(training["line"]).log
        assert "Resuming at iteration 2" in log
    assert objectives(log) == pytest.approx(training["objectives"], abs=0.01)
    assert os.path.isfile(name)


def begin(name):
    shutil.copytree(STORED / "inputs", ".", dirs_exist_ok=True)
    shutil.copytree(STORED / "work" / name, "out/final.mdl.work")
    return f"{LINES[name]} ark:feats.ark out/final.mdl"


@pytest.mark.parametrize("name", LINES)
def test_a_checkpoint_of_1e7103f_resumes(here, cli, name):
    line = begin(name)
    resumed = cli(line).log
    assert "Resuming at iteration 1" in resumed
    assert not os.path.exists("out/final.mdl.work")
    assert objectives(resumed) == pytest.approx(objectives(cli(line).log)[1:], rel=1e-4)


def test_a_stored_checkpoint_of_other_options_is_not(here, cli):
    assert "starting afresh" in cli(begin("nat") + " --alpha=0.5").log


def test_a_checkpoint_survives_the_renaming_of_its_trainer(here, cli, monkeypatch):
    monkeypatch.setattr(_setup, "NatTrainer", type("Renamed", (_setup.NatTrainer,), {}))
    assert "Resuming at iteration 1" in cli(begin("nat")).log


def test_settings_count_as_the_first_releases_spelt_them():
    class Spelt(str):
        __repr__ = str.__str__

    distortion = "mfcc_config='\xe9', fbank_config='', alpha=1.0, delta_window=0, unscented=False, splines=''"
    noise = "iters=2, update='all', init='quiet', edge_frames=20, channel_prior=60.0, noise_prior=30.0, frame_step=2"
    stored = checksum(Spelt(f"DistortionOptions({distortion})"), Spelt(f"NoiseOptions({noise}, est_gauss=64)"))
    assert identity_of(DistortionOptions("\xe9"), NoiseOptions(2)) == stored
    assert identity_of(DistortionOptions("\xe9"), NoiseOptions(2, init_channel="zero")) != stored
