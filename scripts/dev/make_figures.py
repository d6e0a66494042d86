#!/usr/bin/env python3
"""Draws the figures in docs/. Usage: make_figures.py DEMO_DIR, where `kaldi-vts demo` has written that folder."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from kaldi_vts import Aligner, Compensator
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import MATRIX, read_object
from kaldi_vts.io.tables import read_table
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system
from kaldi_vts.reporting._alignment_picture import alignment_picture

DOCS = Path(__file__).resolve().parents[2] / "docs"
CLEAN, NOISY = "#1f6fb2", "#c8501e"


def noisy_level(speech: np.ndarray) -> np.ndarray:
    """In dB over the noise, where magnitudes add."""
    return 20 * np.log10(1 + 10 ** (speech / 20))


def draw_curve(axis: Axes) -> None:
    speech = np.linspace(-38, 38, 400)
    floor = -12
    axis.plot(speech, noisy_level(speech), "k")
    for mean, deviation in ((-16.0, 5.0), (20.0, 5.0)):
        level = float(noisy_level(np.array(mean)))
        slope = 1 / (1 + 10 ** (-mean / 20))
        steps = np.linspace(-3, 3, 100)
        bell = np.exp(-(steps**2) / 2)
        axis.fill_between(mean + deviation * steps, floor, floor + 6 * bell, color=CLEAN, alpha=0.6, lw=0)
        axis.fill_betweenx(level + slope * deviation * steps, speech[0], speech[0] + 8 * bell, color=NOISY, lw=0)
        axis.plot(mean + deviation * steps, level + slope * deviation * steps, "--", color=NOISY)
        axis.plot([mean, mean, speech[0]], [floor, level, level], ":", color="grey")
    axis.text(-16, -4, "a weak sound", ha="center", color=CLEAN, backgroundcolor="white")
    axis.text(20, -4, "a loud sound", ha="center", color=CLEAN, backgroundcolor="white")
    axis.set(xlim=(speech[0], speech[-1]), ylim=(floor, 38), title="Noise moves and narrows a weak sound")
    axis.set(xlabel="clean speech, dB over the noise", ylabel="noisy speech, dB over the noise")


def density(gmm: Gmm, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return norm.pdf(levels[:, None], gmm.means[:, 0], np.sqrt(gmm.variances[:, 0])) @ weights


def draw_fit(axis: Axes, demo: Path) -> None:
    model = str(demo / "exp/tri1")
    system = load_system(model)
    compensator = Compensator(model, mfcc_config=demo / "conf/mfcc.conf")
    utterances = [features for _, features in read_table(f"ark:{demo}/noisy.ark", MATRIX)]
    levels = np.linspace(30, 108, 400)
    models = [compensator.model(features) for features in utterances]
    compensated = [density(gmm, system.pooled.weights, levels) for gmm in models]
    axis.hist(np.concatenate(utterances)[:, 0], 40, density=True, color="#ccc", label="noisy frames")
    axis.plot(levels, density(system.gmm, system.pooled.weights, levels), color=CLEAN, label="clean model")
    axis.plot(levels, np.mean(compensated, axis=0), color=NOISY, label="compensated model")
    axis.set(xlabel="level of a frame (C0)", yticks=[], title="The demo's model, before and after")
    axis.legend(frameon=False, loc=(0.14, 0.75))


def draw_alignment(demo: Path) -> None:
    recording = demo / "audio/test/synthetic_f3/synthetic_f3-0.wav"
    aligner = Aligner(demo / "exp/tri1", demo / "dictionary.txt")
    result = aligner.align(recording, recording.with_suffix(".lab").read_text())
    audio = read_object(str(recording), AUDIO)
    figure = alignment_picture(audio.samples[:, 0], audio.rate, result.words, result.phones)
    figure.savefig(DOCS / "aligned.png", dpi=90)


def main() -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_curve(left)
    draw_fit(right, Path(sys.argv[1]))
    figure.savefig(DOCS / "vts.png", dpi=110)
    draw_alignment(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
