"""Pictures. Importing this loads matplotlib."""

from __future__ import annotations

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from .arrays import Array
from .methods.basis import Basis

DECIBELS_PER_NAT = 10 / np.log(10)


def to_png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100)
    return data.getvalue()


def spectrograms(basis: Basis, panels: Mapping[str, Array], title: str) -> Figure:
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
    figure.suptitle(title, parse_math=False)
    return figure
