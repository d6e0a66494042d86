from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..features.config import read_mfcc_config
from ..features.pipeline import DeltaOptions
from ..io.objects import MATRIX, WORDS, read_object, write_object
from ..io.specifiers import as_text_table
from ..io.spool import Spool
from ..log import logger
from ..methods.noise.basis import Basis
from ..methods.noise.environments import _FAR, _shape_distance, _with_relative_level, assign, silence_frames
from ..methods.noise.silence import DigitalSilence
from ..models.gmm import DIAG_GMM
from ..pipelines.data.layout import Layout
from ..pipelines.data.sources import read_features
from ..pipelines.front_end.options import ColumnOptions
from ..pipelines.training.gmm import GmmTrainingOptions, train_gmm
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class ClusterOptions(Settings):
    envs: str = option("", "environment GMM to assign the utterances with")
    write_envs: str = option("", "file for a new environment GMM, trained on these utterances")
    num_envs: int = option(16, "environments of a new GMM", low=1, high=4096, paper=32)
    silence_frames: int = option(20, "frames of silence at each end of an utterance", low=1, high=1e6)
    quietest: bool = option(False, "take the quietest frames for silence, for audio that is cut close to the speech")
    use_snr: bool = option(
        True, "a new GMM tells SNRs apart too, and assigns by both ends of an utterance", kw_only=True, paper=False
    )
    max_distance: float = option(
        0.28,
        "with --envs, a noise further from its cluster is labelled far-envN, which has no trained transform; "
        "a GMM made without --use-snr has no limit unless one is given",
        low=0,
        high=1e9,
        kw_only=True,
        paper=1e9,
    )


def run(call: Call, rspecifier: str, out_utt2env: str) -> None:
    """Gives each utterance an environment from its edge frames, under a GMM of silence: an old one, or a new one."""
    source = call.open_data(rspecifier)
    options = call.get(ClusterOptions)
    columns = call.get(ColumnOptions)
    config = read_mfcc_config(columns.mfcc_config)
    if bool(options.envs) == bool(options.write_envs):
        raise UsageError("give either --write-envs=FILE to train the environments, or --envs=FILE to use them")
    layout = Layout(options.envs or "the environment GMM", config.num_ceps + columns.extra_dims, DeltaOptions())
    zeros = DigitalSilence(Basis(config))
    stored = read_object(options.envs, DIAG_GMM) if options.envs else None
    if stored and stored.dim not in (layout.dim, layout.dim + 1):
        raise KaldiVtsError(
            f"'{options.envs}' has dimension {stored.dim}, but '{rspecifier}' has {layout.dim} cepstra; "
            "give a GMM that --write-envs made from such features"
        )
    use_snr = stored.dim > layout.dim if stored else options.use_snr
    # The utterances that train a GMM define its clusters, so none of them is far.
    limited = stored is not None and (use_snr or "max_distance" in call.texts)
    shape = np.delete(np.arange(config.num_ceps), config.level_index)

    def edges(key: str, matrix: Array) -> Array:
        layout.check(key, matrix, source)
        matrix = gaps.cut(matrix) if (gaps := zeros.find(matrix)) else matrix
        level = config.level_index if options.quietest else None
        silence = silence_frames(matrix[:, : layout.dim], options.silence_frames, level)
        if use_snr:
            silence = _with_relative_level(silence, matrix, config.level_index)
        return silence.astype(np.float32)

    with Spool(MATRIX) as silences:
        for key, frames in call.batch.map(edges, read_features(source, call.batch)):
            silences.add(key, frames)
        if stored:
            gmm = stored
        else:
            statics = Layout(layout.model, layout.dim + 1 if use_snr else layout.dim, DeltaOptions(0))
            gmm = train_gmm(rspecifier, silences.items(), statics, GmmTrainingOptions(options.num_envs), call.batch)
            write_object(options.write_envs, DIAG_GMM, gmm)

        far: list[str] = []

        def label(key: str, frames: Array) -> list[str]:
            cluster = assign(gmm, frames if use_snr else frames[: options.silence_frames])
            name = f"env{cluster + 1}"
            if limited and _shape_distance(gmm, cluster, frames, shape) > options.max_distance:
                far.append(key)
                return [_FAR + name]
            return [name]

        call.batch.write(label, silences.items(), as_text_table(out_utt2env), WORDS)
        if far:
            logger.info(f"{len(far)} utterance(s) are far from every cluster, and get no trained environment transform")


COMMAND = Command(run, (ClusterOptions, ColumnOptions))
