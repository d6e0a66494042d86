"""The maths in plain double-precision NumPy, sharing no code with the package."""

import numpy as np
from scipy.fft import dct
from scipy.special import logsumexp, ndtr


def dct_matrix(config):
    matrix = dct(np.eye(config.num_mel_bins), norm="ortho", axis=0)[: config.num_ceps]
    if lifter := config.cepstral_lifter:
        matrix *= (1 + lifter / 2 * np.sin(np.pi * np.arange(config.num_ceps) / lifter))[:, None]
    if config.htk_compat:
        matrix = np.vstack([matrix[1:], matrix[:1] * np.sqrt(2)])
    return matrix if config.use_power else matrix / 2


def maps(config):
    """C and its inverse. With the energy, that feature is one more channel and stands for C0 in the others."""
    forward = dct_matrix(config)
    back = np.linalg.pinv(forward)
    if config.use_energy:
        level = config.num_ceps - 1 if config.htk_compat else 0
        forward[level], back[:, level] = 0, 1
        unit = np.eye(config.num_ceps)[level]
        forward, back = np.column_stack([forward, unit]), np.vstack([back, unit])
    return forward, back


def spectrum(config, statics, log_weights):
    channels = statics @ maps(config)[1].T
    if config.use_energy:
        channels[..., :-1] -= logsumexp(channels[..., :-1] + log_weights, axis=-1, keepdims=True) - channels[..., -1:]
    return channels


def vts(alpha):
    def law(snr, _):
        ratio = np.exp(-snr / 2)
        power = 1 + ratio**2 + 2 * alpha * ratio
        return np.log(power), (1 + alpha * ratio) / power, None

    return law


def unscented(alpha):
    def law(snr, variance):
        points, weights = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
        steps = np.sqrt(variance + 1e-3 / 3)[..., None] * points
        outputs = steps + vts(alpha)(snr[..., None] + steps, None)[0]
        mean = outputs @ weights
        slope = (outputs * steps) @ weights / (steps**2 @ weights)
        residual = (outputs - mean[..., None] - slope[..., None] * steps) ** 2 @ weights
        return mean, slope, [residual, 0 * residual, 0 * residual]

    return law


def lsi(knots, values):
    def law(snr, variance):
        edges = np.r_[-np.inf, knots, np.inf]
        weights = np.diff(ndtr((edges - snr[..., None]) / np.sqrt(variance)[..., None]))
        slope, intercept = np.einsum("gmk,mkp->pgm", weights, values[..., :2])
        return (slope - 1) * snr + intercept, slope, np.einsum("gmk,mkp->pgm", weights**2, values[..., 2:])

    return law


def auxiliary(config, law, gmm, environment, gamma, frames):
    means, variances, _ = adapt(config, law, gmm, environment)
    return (gamma * joint(np.ones(len(means)), means, variances, frames)).sum()


def adapt(config, law, gmm, environment, log_weights=None):
    """Noisy means, variances and Jacobians. `law` maps the SNR and its variance to offset, slope and residuals."""
    forward, back = maps(config)
    dim, noise_variances = config.num_ceps, environment.noise_variance.astype(float)
    speech = gmm.means[:, :dim] + environment.channel_mean
    noise = spectrum(config, environment.noise_mean.astype(float), log_weights)
    if config.use_energy:
        noise[:-1] += environment.noise_level
    spread = (gmm.variances[:, :dim] + noise_variances[0]) @ (back**2).T
    offset, slope, residuals = law(spectrum(config, speech, log_weights) - noise, spread)
    jacobians = np.einsum("im,km,mj->kij", forward, slope, back)
    means, variances = [], []
    for stream, noise_variance in enumerate(noise_variances):
        part = slice(stream * dim, (stream + 1) * dim)
        means.append(np.einsum("kij,kj->ki", jacobians, gmm.means[:, part]) if stream else speech + offset @ forward.T)
        variance = np.einsum("kij,kj->ki", jacobians**2, gmm.variances[:, part])
        variance += (np.eye(dim) - jacobians) ** 2 @ noise_variance
        variances.append(variance if residuals is None else variance + residuals[stream] @ (forward**2).T)
    return np.hstack(means), np.hstack(variances), jacobians


def joint(weights, means, variances, frames):
    """log w N(frame), frames x Gaussians."""
    distances = (frames[:, None, :].astype(float) - means) ** 2 / variances
    return np.log(weights) - 0.5 * (np.log(2 * np.pi * variances) + distances).sum(axis=2)


def posteriors(weights, means, variances, frames):
    scores = joint(weights, means, variances, frames)
    return np.exp(scores - logsumexp(scores, axis=1, keepdims=True))


def deltas(statics, order, window):
    ramp, taps, streams = np.arange(-window, window + 1), np.ones(1), []
    for stream in range(order + 1):
        padded = np.pad(statics, ((stream * window,) * 2, (0, 0)), "edge")
        streams.append(np.stack([np.correlate(column, taps) for column in padded.T], axis=1))
        taps = np.convolve(taps, ramp / (ramp**2).sum())
    return np.hstack(streams)


def fitted_statics(streams, weights, window):
    """By least squares: the statics whose deltas come nearest to `streams`. `weights` is streams x columns."""
    count, (num_streams, dim) = len(streams), weights.shape
    operator = np.vstack(np.hsplit(deltas(np.eye(count), num_streams - 1, window), num_streams))
    columns = []
    for column in range(dim):
        scale = np.repeat(np.sqrt(weights[:, column]), count)
        target = streams[:, column::dim].T.ravel()
        columns.append(np.linalg.lstsq(scale[:, None] * operator, scale * target, rcond=None)[0])
    return np.column_stack(columns)


def corrected(config, law, gmm, environment, frames, order):
    """FVTS-0 or FVTS-1 on every stream of each frame."""
    means, variances, jacobians = adapt(config, law, gmm, environment)
    gamma = posteriors(gmm.weights, means, variances, frames)
    if order == 0:
        return frames - gamma @ (means - gmm.means)
    shape = len(means), -1, config.num_ceps
    residuals = ((frames[:, None] - means) / variances).reshape(len(frames), *shape)
    moves = gmm.variances.reshape(shape) * np.einsum("kji,tksj->tksi", jacobians, residuals)
    return np.einsum("tk,tki->ti", gamma, gmm.means + moves.reshape(len(frames), len(means), -1))
