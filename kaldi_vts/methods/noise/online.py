"""Enhancement of a stream, with bounded look-ahead and memory, tracking the noise as it changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import DeltaOptions, add_deltas
from ...models.gmm import Gmm
from ...settings import Settings, option
from ._speech_presence import speechless_frames
from .distortion import Environment
from .enhancement import EnhanceOptions, enhance
from .estimation import Estimate, NoiseEstimator, Prior
from .evidence import noise_weight
from .silence import MIN_RUN, above_pause, silence_frames


@dataclass(frozen=True)
class _OnlineTuning:
    """How these values were chosen is not on record."""

    min_quiet: int = 20  # frames taken for noise, even when there have been few
    fit_behind: int = 4  # earlier frames that are fitted with those that come out, in reaches of the deltas
    long_history: int = 300  # frames, above which EM takes half as many as it would
    speech_margin: float = 1.0  # nats above the noise at which a frame counts as speech
    held_frames: float = 100.0  # of speech, that a channel of zero counts as
    held_gain_share: float = 0.2  # of the weight of a held shape, that a held gain has
    max_held_frames: float = 300.0  # of speech, that an earlier channel counts as
    refresh_share: float = 0.25  # of the history, that must be new before the noise is estimated again
    gain_trust: float = 0.5  # precision on the gain, as a share of that on the noise's level


_TUNING = _OnlineTuning()


@dataclass(frozen=True)
class OnlineOptions(Settings):
    look_ahead: int = option(30, "most frames that the output waits for", low=1, high=1e4)
    history: int = option(400, "frames from which the noise is estimated", low=20, high=1e5)


class OnlineEnhancer:
    """Give `accept` static features in pieces of any size, and call `finish` at the end of each utterance.

    The output does not depend on how the input was cut. The channel is kept from one utterance to the next.
    Digital silence takes no part in the estimate, and comes out as the GMM's silence. If it cuts into speech, it comes
    out at the next pause, and meanwhile the frames before it wait.
    """

    def __init__(
        self,
        estimator: NoiseEstimator,
        gmm: Gmm,
        options: OnlineOptions | None = None,
        enhancing: EnhanceOptions | None = None,
        window: int = DeltaOptions.delta_window,
    ) -> None:
        self._estimator, self._gmm, self._window = estimator, gmm, window
        self._options, self._enhancing = options or OnlineOptions(), enhancing or EnhanceOptions()
        self._dim, self._level = estimator.distortion.basis.dim, estimator.distortion.basis.config.level_index
        self._margin = _TUNING.speech_margin * estimator.distortion.basis.level_per_nat
        self._order = gmm.dim // self._dim - 1
        reach, smooth = self._order * window, self._enhancing.smooth
        fitted = reach if self._enhancing.correct_deltas else 0
        self._behind = smooth + _TUNING.fit_behind * fitted
        # Frames come out a hop at a time, and the last of them still has the rest of the look-ahead.
        ahead = reach + max(smooth, fitted // 2)
        self._hop = max(self._options.look_ahead - ahead, self._options.look_ahead // 3, 1)
        self._held = np.zeros(self._dim)  # the channel so far
        self._held_frames = 0.0 if gmm.centred else _TUNING.held_frames
        self._silence = silence_frames(gmm, estimator.distortion.basis)
        # A mean-normalised GMM has no scale of its own, so the output keeps the input's. Extra columns always do.
        self._unscaled = gmm.centred | (np.arange(self._dim) >= estimator.distortion.basis.config.num_ceps)
        self._restart()

    def _restart(self) -> None:
        self._frames = np.zeros((0, self._dim), np.float32)
        self._waiting = 0  # frames at the end of `_frames` that have not come out
        self._latest: tuple[Array, int] = self._held, 0
        self._environment: Environment | None = None
        self._offset = (self._unscaled * self._held).astype(np.float32)
        self._new_frames = 0  # frames that have come since it was estimated
        self._run = 0  # frames of digital silence at the end of the input
        self._skipping = 0  # further frames that belong to a gap
        self._owed = 0  # frames of silence that wait for a pause
        self._in_pause = False  # whether the present gap began in one

    def _noise_alone(self, features: Floats) -> Environment:
        """All the frames are noise, and say nothing of the channel. If none is held, it puts them at the silence."""
        start = self._estimator.start(features, min_quiet=len(features)).environment
        channel = self._held if self._held_frames else start.noise_mean - self._silence.mean(axis=0)
        self._latest = channel, 0
        return start.with_channel(channel)

    def _estimate(self, features: Floats) -> Environment:
        """Until there has been speech, the channel cannot be told from the noise, so the held one counts for more."""
        estimator, level = self._estimator, features[:, self._level]
        if estimator.options.detect_speech:
            speechless = speechless_frames(estimator.distortion.basis, features[:, : self._dim])
            if speechless is not None and speechless.all():
                return self._noise_alone(features)
        noise = estimator.start(features, min_quiet=_TUNING.min_quiet).environment.noise_mean[self._level]
        speech = int((level > noise + self._margin).sum())
        start = estimator.start(features, max(speech // 2, 1), _TUNING.min_quiet).environment
        if self._held_frames:
            held = self._held_frames * np.where(np.arange(self._dim) == self._level, _TUNING.held_gain_share, 1)
            start = start.with_channel((speech * start.channel_mean + held * self._held) / (speech + held))
        precision = estimator.precision.channel_mean.copy()
        precision[self._level] = _TUNING.gain_trust * estimator.precision.noise_mean[self._level]
        prior = Prior(start, estimator.precision.with_channel(precision))
        step = estimator.step_for(features) * (2 if len(features) > _TUNING.long_history else 1)
        # Once the history is full, most of it has been fitted before, and one more iteration will do.
        warm = self._environment if len(features) == self._options.history and estimator.options.iters else None
        if warm and estimator.options.update != "none":
            start = Environment(self._dim, warm.values)
        first = Estimate(start, prior)
        environment = estimator.refine(first, estimator.gmm, features, iters=1 if warm else None, step=step).environment
        self._latest = environment.channel_mean, speech
        noisy, plain = estimator.distortion.packed.compare_fits(
            estimator.gmm.packed, environment.values, features, step, self._latest[0][None]
        )
        return Environment(self._dim, environment.values, noise_weight(noisy - plain))

    def _hold(self, share: float) -> None:
        """Moves the held channel towards the latest estimate, counting `share` of the speech behind it."""
        channel, speech = self._latest[0], share * self._latest[1]
        if speech:
            self._held = self._held + (channel - self._held) * speech / (speech + self._held_frames)
            self._held_frames = min(self._held_frames + speech, _TUNING.max_held_frames)

    def _emit(self, count: int) -> Floats:
        frames, history = self._frames, self._options.history
        if self._environment is None or self._new_frames >= _TUNING.refresh_share * min(len(frames), history):
            self._environment = self._estimate(add_deltas(frames, self._order, self._window)[-history:])
            kernel = self._estimator.distortion.kernel(self._environment)
            self._adapted = kernel.adapt(self._gmm.packed, self._environment.values)
            if len(frames) > history:
                self._hold(min(self._new_frames / history, 1))
            self._new_frames = 0
            self._offset = (self._unscaled * self._latest[0]).astype(np.float32)
        first = len(frames) - self._waiting
        before = min(first, self._behind)
        start = max(first - before - self._order * self._window, 0)
        near = add_deltas(frames[start:], self._order, self._window)[first - before - start :]
        distortion = self._estimator.distortion
        enhanced = enhance(
            distortion, self._gmm, self._environment, near, self._enhancing, adapted=self._adapted, window=self._window
        )
        self._waiting -= count
        self._frames = frames[-max(history, self._waiting + self._behind) - self._order * self._window :]
        return enhanced[before : before + count] + self._offset

    def _paused(self, last: int) -> bool:
        """Whether there is a pause just before the `last` frames."""
        return not len(self._frames) or not above_pause(self._frames[:, self._level])[-1 - last]

    def _owed_silence(self) -> Floats:
        count, self._owed = self._owed, 0
        if not count:
            return np.zeros((0, self._silence.shape[1]), np.float32)
        frames, self._silence = self._silence, np.roll(self._silence, -count, axis=0)
        return np.resize((frames + self._offset).astype(np.float32), (count, frames.shape[1]))

    def _open_gap(self) -> Iterator[Floats]:
        """Takes back the frames that led into the gap. In a pause, those before them need wait no longer."""
        taken = min(MIN_RUN - 1 + self._estimator.silence.margin, self._waiting)
        self._frames = self._frames[: len(self._frames) - taken]
        self._waiting -= taken
        self._owed += taken
        self._in_pause = self._paused(0)
        if self._in_pause and self._waiting:
            yield self._emit(self._waiting)

    def _take(self, statics: Array) -> Iterator[Floats]:
        """For frames outside the gaps."""
        while len(statics):
            room = self._options.look_ahead + 1 - self._waiting
            piece, statics = statics[:room], statics[room:]
            self._frames = np.concatenate([self._frames, piece], dtype=np.float32)
            self._waiting += len(piece)
            self._new_frames += len(piece)
            if self._waiting > self._options.look_ahead:
                yield self._emit(self._hop)
                if self._owed and self._paused(self._waiting):
                    yield self._owed_silence()

    def _results(self, statics: Array) -> Iterator[Floats]:
        silence, at = self._estimator.silence, 0
        flags = silence.frames(statics)
        stops = np.append(np.flatnonzero(flags), len(flags))
        while at < len(flags):
            self._run = self._run + 1 if flags[at] else 0
            if self._run >= MIN_RUN:
                if not self._skipping:
                    yield from self._open_gap()
                self._skipping = silence.margin + 2
            self._skipping = max(self._skipping - 1, 0)
            end = at + 1 if flags[at] or self._skipping else int(stops[np.searchsorted(stops, at)])
            if self._skipping:
                self._owed += 1
                if self._in_pause:
                    yield self._owed_silence()
            else:
                yield from self._take(statics[at:end])
            at = end

    def accept(self, statics: Array) -> Floats:
        """Returns the frames that are ready, which may be none."""
        # One buffer, since thousands of small results would fragment the heap.
        ready, done = np.empty((self._waiting + self._owed + len(statics), self._dim), np.float32), 0
        for result in self._results(statics):
            ready[done : done + len(result)] = result
            done += len(result)
        return ready[:done]

    def finish(self) -> Floats:
        """Returns the last frames of the utterance."""
        rest = self._emit(self._waiting) if self._waiting else self._frames[:0]
        rest = np.concatenate([rest, self._owed_silence()])
        self._hold(1)
        self._restart()
        return rest
