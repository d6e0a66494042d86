"""A training that an earlier release began goes on from its checkpoint. scripts/dev/record_checkpoints.py made them."""

import json
import os
import shutil
from pathlib import Path

import pytest
from support import FIXTURES, objectives

FINDS_A_CONFIG = pytest.mark.xfail(reason="an mfcc.conf that is found beside the model changes the identity")


@pytest.mark.parametrize("name", ["nat", "lsi", pytest.param("seat", marks=FINDS_A_CONFIG), "nat_jobs"])
def test_a_checkpoint_of_45880d5_resumes(here, cli, name):
    shutil.unpack_archive(FIXTURES / "checkpoints_45880d5.tar.xz")
    training = json.loads(Path("index.json").read_text())[name]
    if name.endswith("_jobs"):
        log = "".join(cli(f"{training['line']} --step={step}").log for step in ("update", "accumulate", "update"))
    else:
        log = cli(training["line"]).log
        assert "Resuming at iteration 2" in log
    assert objectives(log) == pytest.approx(training["objectives"], abs=0.01)
    assert os.path.isfile(name)
