"""What the features are, and how they are made from audio."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import UsageError
from ...features._channels import CHANNEL_HELP
from ...features.config import MfccConfig, read_fbank_config, read_mfcc_config
from ...settings import Settings, option


@dataclass(frozen=True)
class CepstraOptions(Settings):
    mfcc_config: str = option("", "the mfcc.conf of the features; else conf/mfcc.conf, or the defaults without energy")
    denoiser: str = option(
        "", "for audio: dfn3, the file of that model, wiener, or a command that pipes WAV to WAV", kw_only=True
    )
    channel: int = option(-1, CHANNEL_HELP, low=-1, kw_only=True)


@dataclass(frozen=True)
class ColumnOptions(CepstraOptions):
    extra_dims: int = option(
        0, "last columns that are not cepstra, such as pitch; a conf/pitch.conf sets it", low=0, high=256, kw_only=True
    )


@dataclass(frozen=True)
class FeatureOptions(ColumnOptions):
    fbank_config: str = option("", "the fbank.conf of the features, when they are log mel filterbanks")

    def require_mfccs(self) -> None:
        if self.fbank_config:
            raise UsageError("an acoustic model takes MFCCs, not filterbanks; --fbank-config is for enhance-feats")

    def read(self) -> tuple[MfccConfig, Array | None]:
        """The cepstra that are modelled, and for filterbanks the matrix that gives them."""
        if not self.fbank_config:
            config = read_mfcc_config(self.mfcc_config)
            return (config if self.channel < 0 else replace(config, channel=self.channel)), None
        config = read_fbank_config(self.fbank_config)
        dct = np.pad(config.dct(), (0, self.extra_dims))
        dct[config.num_ceps :, config.num_mel_bins :] = np.eye(self.extra_dims)
        return config, dct
