"""Pictures. Importing this loads matplotlib."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..log import printable
from ..methods.noise.basis import Basis
from ..methods.noise.distortion import Environment
from ..models.splines import Splines

DECIBELS_PER_NAT = 10 / np.log(10)


def _drawable(name: str) -> str:
    return printable(name).encode(errors="replace").decode()[:40]


def to_png(figure: Figure) -> bytes:
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support"
        )  # the page has the names as text
        figure.savefig(data, format="png", dpi=100)
    return data.getvalue()


def spectrograms(basis: Basis, panels: Mapping[str, Array], title: str = "") -> Figure:
    """The mel spectra that static features imply, one above the other on one colour scale."""
    config, bins = basis.config, basis.config.num_mel_bins
    spectra = [DECIBELS_PER_NAT * basis.expand(statics)[:, :bins].T for statics in panels.values()]
    low, high = np.percentile(np.hstack(spectra), [1, 100])
    figure = Figure(figsize=(9, 0.8 + 1.9 * len(spectra)), layout="constrained")
    axes = figure.subplots(len(spectra), sharex=True, squeeze=False)[:, 0]
    ticks = np.linspace(0, bins - 1, 4).round().astype(int)
    for axis, name, spectrum in zip(axes, panels, spectra, strict=True):
        extent = (0, spectrum.shape[1] * config.frame_shift / 1000, -0.5, bins - 0.5)
        image = axis.imshow(spectrum, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
        axis.set_title(name, loc="left", fontsize=10, parse_math=False)
        axis.set_yticks(ticks, [f"{hertz / 1000:.1f}" for hertz in config.mel_edges()[ticks + 1]])
        axis.set_ylabel("kHz")
    axes[-1].set_xlabel("seconds")
    figure.colorbar(image, ax=axes, label="dB", aspect=40)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def error_curves(labels: Sequence[str], curves: Mapping[str, Sequence[float]]) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axis = figure.subplots()
    lines = [axis.plot(labels, rates, marker="os^vD"[index % 5])[0] for index, rates in enumerate(curves.values())]
    axis.set(xlabel="SNR", ylabel="WER %", ylim=(0, None))
    axis.grid(alpha=0.3)
    for text in axis.legend(lines, [f" {_drawable(name)}" for name in curves]).get_texts():
        text.set_parse_math(False)
    return figure


def environment_spectra(basis: Basis, environments: Mapping[str, Sequence[Environment]]) -> Figure:
    """For each name, the mean of its estimated noises, and of its channels."""
    bins, hertz = basis.config.num_mel_bins, basis.config.mel_edges()[1:-1]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    noise_axis, channel_axis = figure.subplots(1, 2)
    lines = []
    for group in environments.values():
        noise = np.mean([basis.expand(one.noise_mean)[:bins] + one.noise_level for one in group], axis=0)
        channel = np.mean([basis.to_channels[:bins] @ one.channel_mean for one in group], axis=0)
        lines += noise_axis.semilogx(hertz, DECIBELS_PER_NAT * noise)
        channel_axis.semilogx(hertz, DECIBELS_PER_NAT * channel)
    for axis, title in ((noise_axis, "Noise, after pre-emphasis"), (channel_axis, "Channel")):
        axis.set(title=title, xlabel="Hz", ylabel="dB")
        axis.grid(alpha=0.3, which="both")
    middle, reach = np.mean(channel_axis.get_ylim()), max(np.ptp(channel_axis.get_ylim()) / 2, 10)
    channel_axis.set_ylim(middle - reach, middle + reach)
    for text in figure.legend(
        lines, [f" {_drawable(name)}" for name in environments], loc="outside right upper"
    ).get_texts():
        text.set_parse_math(False)
    return figure


def spline_curves(splines: Splines) -> Figure:
    """Four channels' splines beside the mismatch function, and their static residuals."""
    snr = np.linspace(-6, 6, 481)
    chosen = np.unique(np.linspace(0, splines.num_channels - 1, 4).round().astype(int))
    heights = splines(snr[:, None] * np.ones(splines.num_channels))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    lines, spread = figure.subplots(1, 2)
    for channel in chosen:
        lines.plot(DECIBELS_PER_NAT * snr, DECIBELS_PER_NAT * heights[:, channel], label=f"channel {channel + 1}")
        deviations = np.sqrt(splines.values[channel, np.searchsorted(splines.knots, snr), 2])
        spread.plot(DECIBELS_PER_NAT * snr, DECIBELS_PER_NAT * deviations)
    lines.plot(DECIBELS_PER_NAT * snr, DECIBELS_PER_NAT * np.logaddexp(0, snr), "k--", label="powers add")
    lines.set(xlabel="speech over noise, dB", ylabel="noisy speech over noise, dB")
    spread.set(xlabel="speech over noise, dB", ylabel="deviation about the spline, dB")
    lines.legend()
    return figure
