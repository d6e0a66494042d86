"""Trains the network that tells speech from noise alone. It needs JAX.

Clips of clean features are mixed with noises in the mel domain. The noises are recordings at random speeds, crowds made
of the speech, and synthetic notes, beats and chirps. docs/maths.md names what the shipped weights were trained on.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
from collections.abc import Callable

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import lfilter

from kaldi_vts.arrays import Array
from kaldi_vts.features._speech_detector import BANDS, REACHES, to_bands
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc, resample
from kaldi_vts.features.stft import mel
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import MATRIX, read_object
from kaldi_vts.io.tables import read_table
from kaldi_vts.kernels import native

FRAMES, HIDDEN, BATCH = 400, 48, 32
STEP, WARM_UP, DECAY = 4e-3, 200, 0.05
SPEEDS = 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2
SNRS, WORD_SNRS = (-6, 20), (3, 45)  # dB, of connected speech and of a single word
Random = np.random.Generator
Layers = list[tuple[Array, Array]]  # weights and biases


class Corpus:
    """Clean speech and the recorded noises, as mel powers under one MFCC configuration."""

    def __init__(self, config: MfccConfig, rspecifier: str, noises: list[Audio]) -> None:
        self.config, self.centres = config, mel(config.mel_edges()[1:-1])
        cepstra = np.concatenate([matrix for _, matrix in read_table(rspecifier, MATRIX)])
        self.speech = np.exp(cepstra @ np.linalg.pinv(config.dct()).T, dtype=np.float32)
        whole = dataclasses.replace(config, num_ceps=config.num_mel_bins, cepstral_lifter=0)
        self.noises = [
            np.exp(
                compute_mfcc(resample(noise.samples[:, 0], speed * noise.rate, config.sample_frequency), whole)
                @ whole.dct()
            )
            for noise, speed in itertools.product(noises, SPEEDS)
        ]


def clip_of(rng: Random, powers: Array, speed: float = 1) -> Array:
    return powers[(rng.integers(len(powers)) + (speed * np.arange(FRAMES)).astype(int)) % len(powers)]


def curve(rng: Random, length: int, smoothness: float) -> Array:
    """Smooth, with a deviation of one."""
    values = gaussian_filter1d(rng.normal(size=length), smoothness)
    return np.asarray((values - values.mean()) / values.std())


def recording(rng: Random, corpus: Corpus) -> Array:
    swell = rng.uniform(0, 1.2) * curve(rng, FRAMES, rng.uniform(10, 80)) * rng.integers(2)
    return clip_of(rng, corpus.noises[rng.integers(len(corpus.noises))]) * np.exp(swell)[:, None]


def crowd(rng: Random, corpus: Corpus) -> Array:
    talkers = [clip_of(rng, corpus.speech) for _ in range(rng.integers(8, 20))]
    return echoed(rng, np.sum([talker / talker.mean() for talker in talkers], axis=0))


def echoed(rng: Random, powers: Array) -> Array:
    kept = 10 ** (-0.06 / rng.uniform(0.15, 0.9))  # of the power, from one frame to the next
    return np.asarray(powers + rng.uniform(0.1, 2) * lfilter([0, 1 - kept], [1, -kept], powers, axis=0))


def peaks(corpus: Corpus, hertz: Array) -> Array:
    """The mel powers of a pure tone at each frequency."""
    distances = np.abs(mel(hertz)[..., None] - corpus.centres) / (corpus.centres[1] - corpus.centres[0])
    return np.asarray(np.maximum(1.2 - distances, 0))


def instrument(rng: Random, corpus: Corpus) -> Array:
    """Notes or knocks, on a beat or at random, each with an attack and a decay."""
    beat, bins = np.exp(rng.uniform(np.log(6), np.log(90))), len(corpus.centres)
    if rng.random() < 0.5:
        starts = np.cumsum(beat * rng.choice([1, 1, 1, 2, 3], 80)) - 100
    else:
        starts = np.cumsum(rng.exponential(beat, 80)) - 100
    starts = starts[starts < FRAMES]
    timbre = np.exp(rng.uniform(0.5, 2.5) * curve(rng, bins, rng.uniform(1, 5)))
    if rng.random() < 0.6:
        pitches = np.exp(rng.uniform(np.log(60), np.log(1500)) + rng.uniform(0, 0.5) * rng.normal(size=len(starts)))
        harmonics = np.arange(1, 25)
        heights = harmonics ** -rng.uniform(0.5, 4) * np.exp(rng.normal(size=24))
        spectra = heights @ peaks(corpus, np.outer(pitches, harmonics))
    else:
        spectra = np.exp(rng.uniform(0, 5) * gaussian_filter1d(rng.normal(size=(len(starts), bins)), 2, axis=1))
    ages = np.maximum(np.arange(FRAMES)[:, None] - starts, 0)
    attack, decay = np.exp(rng.uniform(-1, 2.5)), np.exp(rng.uniform(0, 4))
    held = beat * rng.uniform(0.3, 1.5) * rng.integers(2)
    envelopes = (1 - np.exp(-ages / attack)) ** 2 * np.exp(-np.maximum(ages - held, 0) / decay)
    return np.asarray(envelopes * np.exp(rng.uniform(0, 1.5) * rng.normal(size=len(starts))) @ spectra * timbre)


def whistle(rng: Random, corpus: Corpus) -> Array:
    """A tone that glides and comes in bursts, as birds and sirens do."""
    pitch = rng.uniform(np.log(500), np.log(5000)) + rng.uniform(0.02, 0.4) * curve(rng, FRAMES, rng.uniform(1, 20))
    bursts = np.exp(3 * np.minimum(curve(rng, FRAMES, rng.uniform(1.5, 15)), rng.uniform(-1, 1.5)))
    return np.asarray(peaks(corpus, np.exp(pitch)) * bursts[:, None])


def synthetic(rng: Random, corpus: Corpus) -> Array:
    sources = [whistle if rng.random() < 0.2 else instrument for _ in range(rng.integers(1, 5))]
    powers = np.sum([at_random_level(rng, source(rng, corpus)) for source in sources], axis=0)
    powers *= np.exp(rng.uniform(0, 0.5) * rng.normal(size=powers.shape))
    return echoed(rng, powers) if rng.random() < 0.7 else powers


def at_random_level(rng: Random, powers: Array) -> Array:
    return np.asarray(powers / (powers.mean() + 1e-30) * np.exp(rng.normal()))


def noise_clip(rng: Random, corpus: Corpus) -> Array:
    kinds: list[Callable[[Random, Corpus], Array]] = [recording, crowd, synthetic]
    main, under = kinds[rng.choice(3, p=[0.55, 0.1, 0.35])](rng, corpus), recording(rng, corpus)
    powers = at_random_level(rng, main) + at_random_level(rng, under) * np.exp(rng.uniform(-9, 0))
    return powers * np.exp(rng.uniform(0, 1) * curve(rng, len(corpus.centres), 4))


def example(rng: Random, corpus: Corpus) -> tuple[Array, Array]:
    """The network's inputs, and each step's label: 1 for speech, 0 for noise alone, and -1 for a pause."""
    powers, labels = noise_clip(rng, corpus), np.zeros(FRAMES)
    if rng.random() < 0.5:
        speech = clip_of(rng, corpus.speech, np.exp(rng.uniform(-0.4, 0.2)))
        # The pre-emphasis is undone, roughly, so that the SNR is that of the audio above 200 Hz.
        weights = (corpus.centres > mel(np.array(200.0))) / np.expm1(corpus.centres) ** 1.5
        levels = speech @ weights
        active = levels > levels.max() / 300
        labels = np.where(levels > levels.max() / 30, 1, -1)
        snr = SNRS[0] + (SNRS[1] - SNRS[0]) * rng.random() ** 2
        kind = rng.choice(["fluent", "phrase", "word"], p=[0.5, 0.2, 0.3])
        if kind == "word":
            snr = rng.uniform(*WORD_SNRS)
        powers *= levels[active].mean() / (powers @ weights).mean() / 10 ** (snr / 10)
        if rng.random() < 0.25:
            speech = echoed(rng, speech)
        if kind != "fluent":
            spoken = np.roll(np.arange(FRAMES) < rng.integers(60, 250), rng.integers(FRAMES))
            if kind == "word":
                # One word has few steps, so those beside it must speak for it too.
                distances = np.abs(np.arange(FRAMES) - 40 - np.argmax(levels[40:-40]))
                half = rng.integers(9, 25)
                spoken, labels = distances < half, np.ones(FRAMES)
                labelled = distances < half + 12
            else:
                labelled = spoken
            speech = speech * gaussian_filter1d(spoken.astype(float), 2)[:, None] ** 4
            labels = np.where(labelled, labels, -1 * maximum_filter1d(spoken, 81))
        phase = (0.25 * rng.normal(size=powers.shape)).clip(-0.9, 0.9)
        powers = powers + speech + 2 * phase * np.sqrt(powers * speech)
    # Other MFCC settings keep more or less of the spectrum's detail.
    dct = corpus.config.cosines(np.arange(rng.choice([7, 9, 11, 13, 13, 13, 20])))
    dct /= np.linalg.norm(dct, axis=1, keepdims=True)
    return native.detector_inputs(np.log(powers + 1e-30) @ (dct.T @ dct @ to_bands(corpus.config))), labels[2::4]


def network(layers: Layers, inputs: Array) -> Array:
    """As csrc/speech_detector.cc, in a form that JAX can differentiate."""

    def applied(index: int, rows: Array) -> Array:
        steps = np.arange(len(rows))[:, None] + REACHES[index] * np.array([-1, 0, 1])
        window = rows[steps.clip(0, len(rows) - 1)].reshape(len(rows), -1)
        return jnp.maximum(window @ layers[index][0] + layers[index][1], 0)

    hidden = applied(0, inputs)
    for index in range(1, len(layers) - 1):
        hidden = hidden + applied(index, hidden)
    return (hidden @ layers[-1][0] + layers[-1][1])[:, 0]


def loss(layers: Layers, inputs: Array, labels: Array) -> Array:
    odds = jax.vmap(lambda clip: network(layers, clip))(inputs)
    return (jax.nn.softplus(jnp.where(labels > 0, -odds, odds)) * (labels >= 0)).mean()


def train(rng: Random, inputs: Array, labels: Array, epochs: int) -> Layers:
    """By Adam with weight decay, and a step that falls to nothing."""
    shapes = [(6 * len(BANDS), HIDDEN), *[(3 * HIDDEN, HIDDEN)] * (len(REACHES) - 2), (HIDDEN, 1)]
    layers = [(rng.normal(0, rows**-0.5, (rows, columns)), np.zeros(columns)) for rows, columns in shapes]
    values, unpack = jax.flatten_util.ravel_pytree(layers)
    judge = jax.jit(jax.value_and_grad(lambda flat, *batch: loss(unpack(flat), *batch)))
    values = np.array(values)
    mean, square = np.zeros_like(values), np.zeros_like(values)
    turn, turns = 0, epochs * (len(inputs) // BATCH)
    for epoch in range(epochs):
        losses = []
        for batch in rng.permutation(len(inputs))[: len(inputs) // BATCH * BATCH].reshape(-1, BATCH):
            value, gradient = map(np.asarray, judge(values, inputs[batch], labels[batch]))
            losses.append(value)
            turn += 1
            mean = 0.9 * mean + 0.1 * gradient
            square = 0.99 * square + 0.01 * gradient**2
            step = STEP * min(turn / WARM_UP, 1) * (1 - turn / turns)
            values -= step * (mean / (np.sqrt(square / (1 - 0.99**turn)) + 1e-8) + DECAY * values)
        print(f"epoch {epoch + 1}: {np.mean(losses):.4f} nats a step", flush=True)
    return unpack(values)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("output", help="such as kaldi_vts/features/speech_detector.npz")
    arguments.add_argument("noises", nargs="+", help="audio files")
    arguments.add_argument(
        "--speech", nargs=2, action="append", required=True, metavar=("MFCC_CONF", "RSPECIFIER"),
        help="clean MFCCs with C0, 10 ms apart; give it once for each corpus",
    )  # fmt: skip
    arguments.add_argument("--clips", type=int, default=80000)
    arguments.add_argument("--epochs", type=int, default=6)
    options, rng = arguments.parse_args(), np.random.default_rng(0)
    noises = [read_object(name, AUDIO) for name in options.noises]
    corpora = [Corpus(read_mfcc_config(config), rspecifier, noises) for config, rspecifier in options.speech]
    inputs, labels = zip(*(example(rng, corpora[clip % len(corpora)]) for clip in range(options.clips)), strict=True)
    layers = train(rng, np.array(inputs), np.array(labels, np.float32), options.epochs)
    np.savez(options.output, *(array for layer in layers for array in layer))


if __name__ == "__main__":
    main()
