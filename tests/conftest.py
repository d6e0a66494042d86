import importlib
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import FIXTURES, make_data
from threadpoolctl import threadpool_limits

from kaldi_vts import kernels
from kaldi_vts._host import instruction_sets
from kaldi_vts.commands.demo import DATA
from kaldi_vts.commands.program import run

settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """So that a test's own products round as the commands' do, on any number of cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def shared():
    if not (SHARED / "formats").is_dir():
        pytest.skip("needs ../shared, with the files that real Kaldi made")
    return SHARED


@pytest.fixture
def formats(shared, monkeypatch):
    monkeypatch.chdir(shared / "formats")
    return shared / "formats"


@pytest.fixture
def bench(shared, monkeypatch):
    monkeypatch.chdir(shared / "bench")
    return shared / "bench"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=["avx512", "avx2", "portable"])
def each_build(request, monkeypatch):
    if request.param not in instruction_sets():
        pytest.skip(f"this processor does not run {request.param}")
    build, usual = importlib.import_module(f"kaldi_vts._kernels_{request.param}"), kernels.native
    for name, module in list(sys.modules.items()):
        if name.startswith("kaldi_vts") and getattr(module, "native", None) is usual:
            monkeypatch.setattr(module, "native", build)


@dataclass
class Result:
    status: int
    out: str
    log: str


@pytest.fixture
def cli(capfdbinary):
    """Runs a command line in this process, and checks its exit status."""

    def call(line, status=0):
        capfdbinary.readouterr()
        found = run(shlex.split(line))
        result = Result(found, *(text.decode(errors="replace") for text in capfdbinary.readouterr()))
        assert found == status, result.log
        return result

    return call


@pytest.fixture(scope="session")
def demo_output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert run(["demo", str(folder)]) == 0
    model = [f"{DATA}/model", f"{DATA}/model/graph"]
    assert (
        run(["align", "--method=none", *model, f"ark:{folder}/clean.ark", f"{DATA}/text", f"ark:{folder}/ali.ark"]) == 0
    )
    return folder


@pytest.fixture
def digits(here, demo_output):
    """A working directory with the built-in model and tables, the demo's clean.ark and noisy.ark, and ali.ark."""
    for source in [*DATA.iterdir(), *demo_output.glob("*.ark"), demo_output / "wav.scp", demo_output / "noise.wav"]:
        if source.is_dir():
            (here / source.name).symlink_to(source)
        else:
            (here / source.name).write_bytes(source.read_bytes())
    return here


@pytest.fixture
def sat(digits):
    """Adds `sat` and `sat_lang`: an LDA+MLLT and SAT system that Kaldi trained, for the same speech and mfcc.conf."""
    shutil.copytree(FIXTURES / "sat", "sat")
    shutil.copytree(FIXTURES / "lang", "sat_lang")
    return "sat"


@pytest.fixture(scope="session")
def recorded_folder(tmp_path_factory):
    from record_outputs import make_inputs

    folder = tmp_path_factory.mktemp("recorded")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        make_inputs()
    return folder


@pytest.fixture
def recorded_inputs(recorded_folder, monkeypatch):
    """The working directory has the models and the speech of scripts/dev/record_outputs.py. Tests share it."""
    monkeypatch.chdir(recorded_folder)


@pytest.fixture
def audio_dir(digits, cli):
    """The folder `data`, and wav.scp, have the built-in speech in noise."""
    cli("add-noise --noise=noise.wav --snr=10 --segments=segments scp:wav.scp ark,scp:mixed.wavs,mixed.scp")
    os.makedirs("data/conf")
    shutil.copy("mfcc.conf", "data/conf")
    for name in ("wav.scp", "data/wav.scp"):
        shutil.copy("mixed.scp", name)


@pytest.fixture
def stage(digits, cli, monkeypatch):
    """Runs a stage in a recipe that has only kaldi-vts on its PATH."""
    os.mkdir("bin")
    Path("bin/kaldi-vts").write_text(f"#!/bin/sh\nexec '{sys.executable}' -m kaldi_vts \"$@\"\n")
    os.chmod("bin/kaldi-vts", 0o755)
    monkeypatch.setenv("PATH", f"{digits}/bin:/usr/bin:/bin")
    cli("link-steps .")
    make_data("noisy")

    def run(name, *words, fails=False):
        done = subprocess.run([f"steps/vts/{name}.sh", "--nj", "2", *words], capture_output=True, text=True)
        assert bool(done.returncode) == fails, done.stderr + "".join(log.read_text() for log in digits.glob("*/log/*"))
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def kaldi_bin():
    """The folders of Kaldi's programs, as a PATH. If KALDI_BIN names one, the tests that need them may not skip."""
    if folder := os.environ.get("KALDI_BIN"):
        assert shutil.which("gmm-latgen-faster", path=folder), f"KALDI_BIN={folder} does not hold Kaldi's programs"
        return os.path.abspath(folder)
    if not shutil.which("gmm-latgen-faster"):
        pytest.skip("needs Kaldi's programs, on the PATH or in the folder KALDI_BIN")
    return os.environ["PATH"]


@pytest.fixture
def kaldi(kaldi_bin, stage, monkeypatch):
    """Runs a shell command with Kaldi's programs, and returns what it prints. The stages then find them too."""
    monkeypatch.setenv("PATH", os.environ["PATH"] + os.pathsep + kaldi_bin)

    def call(line):
        done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", line], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


@pytest.fixture
def sclite():
    """Returns the word error rate of a CTM file against an STM file."""
    program = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    if not shutil.which(program[0]):
        pytest.skip("needs sclite, from SCTK")

    def call(stm, ctm):
        words = [*program, "-r", stm, "stm", "-h", ctm, "ctm", "-o", "sum", "stdout"]
        table = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        total = next(line for line in table.splitlines() if "Sum/Avg" in line)
        return float(total.replace("|", " ").split()[-2])

    return call
