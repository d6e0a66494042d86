"""Records what each method gives on the built-in synthetic speech, for tests/pipelines/test_recorded_outputs.py.

That test holds a change that should alter no result to this recording. Record again only when a result is meant to
change, and name the cases that it changes: the others are then kept.
"""

from __future__ import annotations

import argparse
import os
import shlex
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from kaldi_vts.arrays import Array
from kaldi_vts.commands.demo import DATA
from kaldi_vts.commands.program import run
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import INTEGERS, MATRIX, write_object
from kaldi_vts.io.tables import read_table, read_word_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.system import load_system

FIXTURES = Path(__file__).resolve().parents[2] / "tests/fixtures"
RECORDING = FIXTURES / "recorded_outputs.npz"
RATE = 8000
SNR = 5.0  # dB
SAMPLES = 24  # values kept of each matrix
UTTERANCES = {"synthetic_f3": 7, "synthetic_m6": 2}  # one speaker has enough speech for every step, and one has not

# A denoiser that needs no extra: it turns down the frames that are hardly louder than the quiet ones.
GATE = """
import array, sys, wave
with wave.open(sys.stdin.buffer) as source:
    form, samples = source.getparams(), array.array("h", source.readframes(source.getnframes()))
frames = [samples[first : first + 80] for first in range(0, len(samples), 80)]
powers = [sum(x * x for x in frame) + 1 for frame in frames]
quiet = sorted(powers)[len(powers) // 5]
gated = [round(x * max(0.3, 1 - quiet / power)) for frame, power in zip(frames, powers) for x in frame]
with wave.open(sys.stdout.buffer, "wb") as out:
    out.setparams(form)
    out.writeframes(array.array("h", gated).tobytes())
"""
DENOISER = shlex.quote(f"--denoiser={shlex.quote(sys.executable)} -S gate.py")
SPEAKERS = "--utt2spk=utt2spk"


@dataclass(frozen=True)
class Case:
    """`command` is decode, which stands for compute-likes too, enhance-feats or est-noise.

    `table` names features that `make_inputs` writes, or is "audio" for the recordings of the noisy ones.
    """

    options: str
    model: str = "delta"
    table: str = "noisy"
    command: str = "decode"


def _cases() -> dict[str, Case]:
    cases = {}
    for method in ("none", "fvts", "jac", "mvts", "lsi", "best"):
        chosen = f"--method={method}"
        if method == "lsi":
            chosen += " --splines=splines"
        cases[f"{method}-delta"] = Case(f"{chosen} {SPEAKERS}")
        cases[f"{method}-delta-no_speakers"] = Case(chosen, table="few")
        if method in ("none", "fvts", "best"):
            cases[f"{method}-sat"] = Case(f"{chosen} {SPEAKERS}", "sat")
            cases[f"{method}-sat-no_speakers"] = Case(chosen, "sat", "few")

    for method, model in (("fvts", "delta"), ("jac", "delta"), ("mvts", "delta"), ("best", "sat")):
        usual = f"--method={method} {SPEAKERS}"
        cases[f"{method}-{model}-interleaved"] = Case(usual, model, "interleaved")
        cases[f"{method}-{model}-silence"] = Case(usual, model, "silence")
        cases[f"{method}-{model}-noise_table"] = Case(f"{usual} --noise=ark:noises.ark", model)
        if method in ("jac", "best"):
            cases[f"{method}-{model}-denoiser"] = Case(f"{usual} {DENOISER}", model, "audio")
            cases[f"{method}-{model}-reverb"] = Case(f"{usual} --reverb=true", model, "room")
            cases[f"{method}-{model}-odd"] = Case(usual, model, "odd")
    cases["jac-normalised"] = Case(f"--method=jac {SPEAKERS}", "normalised")
    cases["best-normalised"] = Case(f"--method=best {SPEAKERS}", "normalised")
    cases["jac-delta-paper"] = Case(f"--method=jac --preset=paper {SPEAKERS}", table="few")

    for command in ("enhance-feats", "est-noise"):
        cases[f"{command}-no_speakers"] = Case("", table="few", command=command)
        cases[f"{command}-sat"] = Case(SPEAKERS, "sat", command=command)
        for table in ("noisy", "interleaved", "silence", "odd"):
            cases[f"{command}-{table}"] = Case(SPEAKERS, table=table, command=command)
        cases[f"{command}-reverb"] = Case(f"{SPEAKERS} --reverb=true", table="room", command=command)
        cases[f"{command}-denoiser"] = Case(f"{SPEAKERS} {DENOISER}", table="audio", command=command)
    for name, option in (("noise_table", "--noise=ark:noises.ark"), ("online", "--online"), ("neural", "--neural")):
        cases[f"enhance-feats-{name}"] = Case(option, table="few", command="enhance-feats")
    return cases


CASES = _cases()


def kaldi_vts(line: str) -> None:
    name, *words = shlex.split(line)
    if run([name, "--print-args=false", "--verbose=-1", "--mfcc-config=mfcc.conf", *words]):
        raise RuntimeError(f"kaldi-vts {line} failed")


def _clean_speech() -> dict[str, Array]:
    speech = soundfile.read(DATA / "speech.flac", dtype="int16")[0].astype(float)
    segments = read_word_table(str(DATA / "segments"))
    chosen = {}
    for speaker, count in UTTERANCES.items():
        for key in (f"{speaker}-{number}" for number in range(count)):
            start, end = (round(float(time) * RATE) for time in segments[key][1:])
            chosen[key] = speech[start:end]
    return chosen


def _noise(length: int, rng: np.random.Generator) -> Array:
    """Falls with frequency, and is SNR below the built-in speech."""
    noise = np.convolve(rng.standard_normal(length), 0.7 ** np.arange(16), "same")
    return np.asarray(noise / noise.std() * 1300 * 10 ** (-SNR / 20))


def _audio_tables() -> dict[str, dict[str, Array]]:
    rng = np.random.default_rng(0)
    clean = _clean_speech()
    noisy = {key: samples + _noise(len(samples), rng) for key, samples in clean.items()}
    keys = list(noisy)

    zeros = np.zeros(RATE // 4)
    silence = dict(noisy)
    silence[keys[0]] = np.concatenate([zeros, noisy[keys[0]], zeros])
    silence[keys[1]] = np.concatenate([noisy[keys[1]], zeros, noisy[keys[2]]])
    silence[keys[2]] = zeros

    echoes = 0.04 * rng.standard_normal(RATE // 2) * np.exp(-np.arange(RATE // 2) / (0.08 * RATE))
    echoes[0] = 1
    room = {key: np.convolve(x, echoes)[: len(x)] + 0.2 * _noise(len(x), rng) for key, x in clean.items()}

    long = np.concatenate([clean[key] for key in keys[:4]])
    odd = {
        keys[0]: long + np.linspace(0.2, 1.5, len(long)) * _noise(len(long), rng),  # a noise that grows
        keys[1]: _noise(4 * RATE, rng),  # nobody speaks
        keys[2]: noisy[keys[2]][: RATE // 10],
        keys[-1]: clean[keys[-1]],
    }
    faint = {key: samples + 0.05 * _noise(len(samples), rng) for key, samples in clean.items()}
    return {
        "clean": clean,
        "faint": faint,
        "one_faint": noisy | {keys[3]: faint[keys[3]]},
        "noisy": noisy,
        "few": {key: noisy[key] for key in (keys[0], keys[-1])},
        "interleaved": {key: noisy[key] for key in sorted(keys, key=lambda key: key[-1], reverse=True)},
        "silence": silence,
        "room": room,
        "odd": odd,
    }


def _write_normalised_model() -> None:
    """The built-in model, as if it had been trained after mean normalisation."""
    system = load_system("delta")
    os.mkdir("normalised")
    os.symlink("../delta/graph", "normalised/graph")
    Path("normalised/cmvn_opts").write_text("\n")
    centred = replace(system.model, gmm=system.gmm.shifted(-system.origin(13)))
    write_object("normalised/final.mdl", MODEL, centred)


def make_inputs() -> None:
    """Fills the working directory with what the cases name."""
    os.symlink(DATA / "model", "delta")
    os.symlink(FIXTURES / "sat", "sat")
    _write_normalised_model()
    for name in ("mfcc.conf", "utt2spk"):
        os.symlink(DATA / name, name)
    Path("gate.py").write_text(GATE)
    for name, table in _audio_tables().items():
        recordings = {key: Audio(np.rint(x).astype(np.float32)[:, None], RATE) for key, x in table.items()}
        os.mkdir(name)
        write_table(f"ark,scp:{name}/wav.ark,{name}/wav.scp", AUDIO, recordings.items())
        kaldi_vts(f"compute-mfcc scp:{name}/wav.scp ark:{name}.ark")
    kaldi_vts("est-noise --iters=1 delta ark:noisy.ark ark:noises.ark")
    kaldi_vts("decode --method=jac --write-alignments=ark:few.ali delta delta/graph ark:few.ark few.txt")
    kaldi_vts("train-lsi --num-iters=1 --alignments=ark:few.ali delta ark:few.ark splines")


def _sampled(rspecifier: str) -> dict[str, Array]:
    """Of each matrix: its shape, values at fixed random places, and the mean of its rows' greatest values."""
    table = dict(read_table(rspecifier, MATRIX))
    rng = np.random.default_rng(0)
    values = [[*rng.choice(matrix.ravel(), SAMPLES), matrix.max(axis=1).mean()] for matrix in table.values()]
    return {
        "keys": np.array(list(table), "S"),
        "shapes": np.array([matrix.shape for matrix in table.values()], np.int16),
        "values": np.array(values, np.float32),
    }


def outputs(case: Case, threads: int = 1) -> dict[str, Array]:
    """Runs in the folder that `make_inputs` filled. Alignments are joined end to end."""
    options = f"--num-threads={threads} {case.options}"
    table = "noisy" if case.table == "audio" else f"ark:{case.table}.ark"
    if case.command != "decode":
        kaldi_vts(f"{case.command} {options} {case.model} {table} ark:out.ark")
        return _sampled("ark:out.ark")
    graph = f"{case.model}/graph"
    kaldi_vts(f"compute-likes {options} --graph={graph} {case.model} {table} ark:out.ark")
    options += " --acoustic-scale=0.06666666666666667"  # so that the last pass is like the guiding ones
    kaldi_vts(f"decode {options} --write-alignments=ark:out.ali {case.model} {graph} {table} out.txt")
    alignments = [alignment for _, alignment in read_table("ark:out.ali", INTEGERS)]
    return _sampled("ark:out.ark") | {
        "alignments": np.concatenate(alignments).astype(np.int16),
        "text": np.array(Path("out.txt").read_bytes()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="those to record again; all if none is named")
    parser.add_argument("--out", type=Path, default=RECORDING)
    arguments = parser.parse_args()
    out = arguments.out.resolve()
    recording = dict(np.load(RECORDING)) if arguments.cases else {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        make_inputs()
        for name in arguments.cases or CASES:
            recording |= {f"{name}.{part}": values for part, values in outputs(CASES[name]).items()}
    np.savez_compressed(out, **recording)


if __name__ == "__main__":
    main()
