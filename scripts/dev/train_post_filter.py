"""Trains the post-filter of `enhance-audio --neural --denoiser=dfn3`. It needs the denoise extra and JAX.

Clean speech is mixed with noises, and the filter learns to give Vosk's network the posteriors of the clean speech.
All audio must be at 16 kHz. docs/maths.md names what the shipped weights were trained on.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter, resample_poly
from vosk_network import BINS, LENGTH, RATE, SHIFT, VoskNetwork, power_spectra

from kaldi_vts._host import keep_freed_memory
from kaldi_vts.arrays import Array
from kaldi_vts.features.deep_filter import DeepFilter
from kaldi_vts.features.denoising import before_post_filter
from kaldi_vts.features.mixing import noise_gain, stretch
from kaldi_vts.features.post_filter import REACHES, TOP, Layers, network
from kaldi_vts.features.stft import Bands, mel
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import read_object
from kaldi_vts.io.tables import read_table

SAMPLES, HIDDEN, KEPT_PDFS = 8 * RATE, (48,) * (1 + len(REACHES)), 12
SNRS = (0, 20), (20, 28)  # dB, of nine clips in ten and of the rest
STEP, WARM_UP = 0.003, 20
CENTRES = Bands(RATE, TOP).centres
SPREAD = np.array([np.interp(BINS, CENTRES, unit) for unit in np.eye(len(CENTRES))], "f")


class Clip(NamedTuple):
    inputs: Array
    log_gains: Array
    spectra: Array  # of the audio that the gains act on
    pdfs: Array  # the likeliest of each frame of the clean speech
    posteriors: Array


def wandering(rng: np.random.Generator, places: Array, knots: int, deviation: float) -> Array:
    """A random gain that changes slowly."""
    return np.exp(np.interp(places, np.linspace(0, places[-1], knots), rng.normal(0, deviation, knots)))


def coloured(rng: np.random.Generator, samples: Array, deviation: float) -> Array:
    places = mel(np.fft.rfftfreq(len(samples), 1 / RATE))
    return np.fft.irfft(np.fft.rfft(samples) * wandering(rng, places, 6, deviation), len(samples))


def varied_noise(rng: np.random.Generator, noises: list[Array]) -> Array:
    """A few recordings stand for many: quickened, reversed, coloured, doubled, swelling, or with synthetic knocks."""

    def one() -> Array:
        noise = resample_poly(noises[rng.integers(len(noises))], min(rng.integers(6, 14), 10), 10)
        noise = coloured(rng, stretch(noise, int(rng.integers(len(noise))), SAMPLES)[:: rng.choice([-1, 1])], 0.6)
        return noise / noise.std()

    noise, kind = one(), rng.integers(5)
    if kind == 0:
        return noise + one()
    if kind == 1:
        return noise * wandering(rng, np.arange(SAMPLES), 12, 0.5)
    if kind == 2:
        onsets = np.bincount(rng.integers(SAMPLES, size=14), rng.exponential(2.4, 14), SAMPLES)
        envelope = lfilter([1], [1, 1 / rng.uniform(100, 1200) - 1], onsets)
        return noise + coloured(rng, envelope * rng.standard_normal(SAMPLES), 1)
    return noise


def clips(rng: np.random.Generator, vosk: VoskNetwork, speech: str, noises: list[Array]) -> Iterator[Clip]:
    denoise, hear = DeepFilter(), jax.jit(lambda x: jax.lax.top_k(vosk.log_posteriors(x), KEPT_PDFS))
    for _, audio in read_table(speech, AUDIO):
        if audio.rate != RATE or len(clean := audio.samples[:SAMPLES, 0]) < SAMPLES:
            continue
        noise, snr = varied_noise(rng, noises), rng.uniform(*SNRS[rng.random() < 0.1])
        noisy = (clean + noise * noise_gain(clean, noise, RATE, snr)).astype("f")
        cleaned, post = before_post_filter(noisy, denoise(noisy, RATE), RATE)
        scores, pdfs = hear(power_spectra(clean))
        inputs = post.inputs(np.arange(len(post.noisy)))
        yield Clip(inputs, post.log_gains, power_spectra(cleaned), pdfs, jax.nn.softmax(scores))


def divergence(layers: Layers, clip: Clip, vosk: VoskNetwork) -> Array:
    """Kullback and Leibler's, for each frame."""
    gains, (early, share) = clip.log_gains + network(layers, clip.inputs, jnp), divmod(LENGTH / 2 / SHIFT, 1)
    centred = ((1 - share) * gains[:-1] + share * gains[1:])[int(early) :][: len(clip.spectra)]
    scores = vosk.log_posteriors(clip.spectra * jnp.exp(2 * centred @ SPREAD))
    lags = jnp.log(clip.posteriors + 1e-9) - jnp.take_along_axis(scores, clip.pdfs, 1)
    return (clip.posteriors * lags).sum(axis=1).mean()


def train(rng: np.random.Generator, vosk: VoskNetwork, data: list[Clip], epochs: int) -> Layers:
    """By Adam, on gradients of unit length, with a step that falls to nothing."""
    sizes = data[0].inputs.shape[-1], *HIDDEN
    layers = [(rng.normal(0, 0.7 / a**0.5, (a, b)), np.zeros(b)) for a, b in zip(sizes, (*HIDDEN, 1), strict=True)]
    layers[-1][0].fill(0)
    values, unpack = jax.flatten_util.ravel_pytree(layers)
    judge = jax.jit(jax.value_and_grad(lambda flat, clip: divergence(unpack(flat), clip, vosk)))
    mean, square, turn, turns = 0.0, 0.0, 0, epochs * len(data)
    for epoch in range(epochs):
        total = 0.0
        for index in rng.permutation(len(data)):
            loss, gradient = judge(values, data[index])
            gradient, total, turn = gradient / jnp.linalg.norm(gradient), total + float(loss), turn + 1
            mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
            step = STEP * min(turn / WARM_UP, 1) * (1 - turn / turns)
            values -= step * mean / (jnp.sqrt(square / (1 - 0.99**turn)) + 1e-8)
        print(f"epoch {epoch + 1}: {total / len(data):.4f} nats a frame", flush=True)
    return unpack(values)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("vosk", type=Path, help="the folder of Vosk's small English model")
    arguments.add_argument("speech", help="rspecifier of clean audio; each gives its first eight seconds")
    arguments.add_argument("output", help="such as kaldi_vts/features/post_filter.npz")
    arguments.add_argument("noises", nargs="+", help="audio files")
    arguments.add_argument("--epochs", type=int, default=5)
    options, rng = arguments.parse_args(), np.random.default_rng(0)
    keep_freed_memory()
    vosk, noises = VoskNetwork(options.vosk), [read_object(name, AUDIO).samples[:, 0] for name in options.noises]
    data = list(clips(rng, vosk, options.speech, noises))
    print(f"{len(data)} clips", flush=True)
    np.savez(options.output, *(array for layer in train(rng, vosk, data, options.epochs) for array in layer))


if __name__ == "__main__":
    main()
