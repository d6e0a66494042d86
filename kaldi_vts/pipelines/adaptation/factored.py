"""CMLLR over a corpus: speaker transforms, environment transforms, or a cascade of both."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError, UsageError
from ...features.pipeline import apply_transform
from ...io.objects import MATRIX, Posterior
from ...io.tables import read_map, read_table
from ...kernels import native
from ...log import logger
from ...methods.adaptation.cmllr import CmllrStatistics, Fit, TransformOptions, compose, estimate_cmllr, identity
from ...methods.gmm.statistics import find_posteriors
from ...methods.noise.environments import _FAR
from ...models.gmm import Gmm
from ...settings import Settings, option
from ..jobs.batch import Batch
from .adaptation_data import AdaptationData, log_gain, warn_if_simpler

ROLES = ("env", "speaker")
_BEAM = 15.0
_BATCH_FRAMES = 4096


@dataclass(frozen=True)
class CascadeOptions(Settings):
    utt2env: str = option("", "each utterance's environment, from labels or from cluster-envs")
    env_transforms: str = option("", "rspecifier of environment transforms; without --utt2env, one for each utterance")
    inner: str = option("env", "which of the two transforms is applied to the features first", choices=ROLES)


def read_transforms(rspecifier: str, dim: int | None = None) -> dict[str, Array]:
    """A linear transform is given a zero offset. Without `dim`, they need only agree with each other."""
    transforms = {}
    for key, matrix in read_table(rspecifier, MATRIX):
        dim = dim or len(matrix)
        if matrix.shape not in ((dim, dim), (dim, dim + 1)) or not dim:
            raise KaldiVtsError(
                f"'{rspecifier}', key {key}: the transform is {matrix.shape[0]} by {matrix.shape[1]}, but features of "
                f"dimension {dim} need {dim} by {dim + 1}; estimate it with the same model"
            )
        if not (np.isfinite(matrix).all() and np.linalg.slogdet(matrix[:, :dim])[0]):
            raise KaldiVtsError(
                f"'{rspecifier}', key {key}: the transform is singular or not finite; estimate it again"
            )
        transforms[key] = np.pad(matrix, ((0, 0), (0, dim + 1 - matrix.shape[1])))
    return transforms


@dataclass(eq=False)
class Cascade:
    """Transforms by role and name. One that is missing is the identity."""

    dim: int
    inner: str = "env"
    utt2env: dict[str, str] = field(default_factory=dict)
    transforms: dict[str, dict[str, Array]] = field(default_factory=lambda: {role: {} for role in ROLES})
    own_table: str = ""  # the table of environment transforms, when each utterance has its own

    @classmethod
    def load(cls, dim: int | None, options: CascadeOptions) -> Cascade:
        """Without `dim`, the environments' transforms give it."""
        utt2env = read_map(options.utt2env) if options.utt2env else {}
        envs = read_transforms(options.env_transforms, dim) if options.env_transforms else {}
        if dim is None:
            if not envs:
                raise UsageError("there are no environment transforms to compose; give --env-transforms")
            dim = len(next(iter(envs.values())))
        cascade = cls(dim, options.inner, utt2env, {"env": envs, "speaker": {}})
        if not options.utt2env:
            cascade.utt2env, cascade.own_table = {key: key for key in envs}, options.env_transforms
        return cascade

    def get(self, role: str, name: str) -> Array:
        return self.transforms[role].get(name, identity(self.dim))

    def pair(self, speaker: str, env: str) -> tuple[Array, Array]:
        """The inner transform, then the outer."""
        first, second = self.get("env", env), self.get("speaker", speaker)
        return (first, second) if self.inner == "env" else (second, first)

    def require_own(self, keys: Iterable[str], error: type[KaldiVtsError] = KaldiVtsError) -> None:
        for key in keys:
            if self.own_table and key not in self.utt2env:
                raise error(
                    f"'{self.own_table}' has no transform for {key}; run predict-cmllr on these features, "
                    "or give --utt2env if its keys are environments"
                )

    def env_of(self, key: str) -> str:
        self.require_own([key])
        env = self.utt2env.get(key, "")
        if self.transforms["env"] and env not in self.transforms["env"] and not env.startswith(_FAR):
            logger.warning(f"{key} has no known environment, so it gets no environment transform")
        return env

    def check_environments(self, keys: Iterable[str], options: CascadeOptions) -> None:
        missing = [key for key in keys if key not in self.utt2env]
        self.require_own(missing)
        if options.utt2env and missing:
            logger.warning(
                f"'{options.utt2env}' lacks {len(missing)} utterance(s), first {missing[0]}; they get no environment"
            )

    def composed(self, speaker: str, env: str) -> Array:
        inner, outer = self.pair(speaker, env)
        return compose(outer, inner)


@dataclass(frozen=True, eq=False)
class Block:
    """Utterances of one speaker in one environment, end to end."""

    speaker: str
    env: str
    features: Array
    pdfs: Posterior

    def score(self, gmm: Gmm, cascade: Cascade) -> tuple[Array, native.Posteriors, float]:
        """The transformed features, their posteriors, and their log-likelihood with the Jacobian."""
        transform = cascade.composed(self.speaker, self.env)
        features = apply_transform(self.features, transform.astype(np.float32))
        posteriors = find_posteriors(gmm, features, self.pdfs, _BEAM)
        jacobian = np.linalg.slogdet(transform[:, :-1])[1] * self.pdfs.weights.sum(dtype=np.float64)
        return features, posteriors, posteriors.log_likelihood + float(jacobian)


def blocks(
    data: AdaptationData, cascade: Cascade, speaker: str, keys: Iterable[str], weigh: bool = True
) -> Iterator[Block]:
    by_env: dict[str, list[str]] = {}
    for key in keys:
        by_env.setdefault(cascade.utt2env.get(key, ""), []).append(key)
    for env, members in by_env.items():
        features, pdfs = [], []
        for key in members:
            features.append(data.features(key))
            pdfs.append(data.pdfs(key, weigh))
            if key == members[-1] or sum(map(len, features)) >= _BATCH_FRAMES:
                yield Block(speaker, env, np.concatenate(features), Posterior.joined(pdfs))
                features, pdfs = [], []


def statistics_for(role: str, block: Block, gmm: Gmm, cascade: Cascade) -> CmllrStatistics:
    """Seltzer and Acero, "Factored adaptation", section III: for one of the transforms, with the other held."""
    (inner, outer), posteriors = cascade.pair(block.speaker, block.env), block.score(gmm, cascade)[1]
    if role == cascade.inner:
        return CmllrStatistics.of(gmm.packed, posteriors, block.features).behind(outer)
    return CmllrStatistics.of(gmm.packed, posteriors, apply_transform(block.features, inner.astype(np.float32)))


def fit(role: str, name: str, parts: Iterable[Block], gmm: Gmm, cascade: Cascade, options: TransformOptions) -> Fit:
    total = CmllrStatistics.zeros(cascade.dim)
    for block in parts:
        total.add(statistics_for(role, block, gmm, cascade))
    return estimate_cmllr(total, options, cascade.get(role, name))


def estimate_role(role: str, data: AdaptationData, cascade: Cascade, options: TransformOptions, batch: Batch) -> None:
    """One EM step for all the speakers' transforms, or all the environments'."""
    members: dict[str, dict[str, list[str]]] = {name: {name: keys} for name, keys in data.speakers.items()}
    if role == "env":
        members = {env: {} for env in sorted(set(cascade.utt2env.values()))}
        for speaker, keys in data.speakers.items():
            for key in filter(cascade.utt2env.__contains__, keys):
                members[cascade.utt2env[key]].setdefault(speaker, []).append(key)

    def job(name: str, speakers: dict[str, list[str]]) -> Fit:
        parts = (block for speaker, keys in speakers.items() for block in blocks(data, cascade, speaker, keys))
        return fit(role, name, parts, data.system.gmm, cascade, options)

    fits = dict(batch.map(job, members.items(), role))
    for name, found in fits.items():
        warn_if_simpler(name, found.kind, found.count, options)
        cascade.transforms[role][name] = found.transform
    log_gain(f"{role} transforms", fits.values())
    batch.done = data.num_utterances
