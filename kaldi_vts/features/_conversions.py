"""Tells the user which channel is used and what is resampled, once for all the utterances that are alike."""

import dataclasses
import logging

from ..arrays import Array
from ..io.audio import Audio
from ..log import logger
from ._channels import channel_of
from .config import MfccConfig
from .mfcc import prepare_samples


class Conversions:
    """Threads may share one."""

    def __init__(self) -> None:
        self._first: dict[str, object] = {}

    def _log_once(self, level: int, key: str, message: str) -> None:
        mark = object()
        if self._first.setdefault(message, mark) is mark:
            logger.log(level, f"{key} {message}")

    def mono(self, key: str, audio: Audio, channel: int) -> Audio:
        """A `channel` of -1 stands for the first that is not silent."""
        chosen, count = channel_of(audio, channel), audio.samples.shape[1]
        if channel < 0 and count > 1:
            which = f"channel {chosen}, the first that is not silent," if chosen else "the first"
            message = f"has {count} channels; using {which} of all such audio (choose with --channel, counting from 0)"
            self._log_once(logging.WARNING, key, message)
        return Audio(audio.samples[:, chosen : chosen + 1], audio.rate)

    def samples(self, key: str, audio: Audio, config: MfccConfig) -> Array:
        """The configured channel, at the configured rate."""
        mono = self.mono(key, audio, config.channel)
        samples = prepare_samples(mono, dataclasses.replace(config, channel=0) if config.channel > 0 else config)
        if audio.rate == config.sample_frequency:
            return samples
        message = f"is at {audio.rate} Hz; all such audio is resampled to {config.sample_frequency:g} Hz"
        if audio.rate < 2 * config.top_freq:
            message += (
                f", and has nothing above {audio.rate / 2:g} Hz. If the model was trained at {audio.rate} Hz, "
                "give its --mfcc-config"
            )
        self._log_once(logging.WARNING if audio.rate < 2 * config.top_freq else logging.INFO, key, message)
        return samples
