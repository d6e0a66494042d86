"""Linear regression on the means, speaker by speaker."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import KaldiVtsError, UsageError, UtteranceError
from ...io.objects import POSTERIOR, Posterior, read_object
from ...io.spool import Spool
from ...io.tables import read_table
from ...log import logger
from ...methods.adaptation import regression
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.adaptation.discriminative import DiscriminativeOptions, Tokens, aaplr, mcelr, nearest_pdfs
from ...methods.gmm.statistics import GmmStatistics, gather
from ...models.mean_transforms import REGRESSION_PRIOR, MeanTransforms, RegressionPrior, read_base_classes
from ...renamed import with_old_keywords
from ...settings import Settings, option
from ..data.layout import to_pdfs
from ..jobs.batch import Batch
from .adaptation_data import AdaptationData, warn_if_simpler

_BEAM = 15.0
_MIN_PRIOR_SPEAKERS = 3


@dataclass(frozen=True)
class RegressionOptions(Settings):
    criterion: str = option("maplr", "what the transforms optimise", choices=("mllr", "maplr", "mcelr", "aaplr"))
    num_classes: int = option(4, "leaves of the regression tree", low=1, high=1024)
    prior: str = option("", "prior from --write-prior; without it, one that leans towards the identity")
    prior_weight: float = option(1.0, "factor on the prior's precision", low=1e-3, high=1e6)
    competitors: str = option(
        "", "rspecifier of lattice posteriors that name the competitors, in place of the nearest pdfs"
    )
    regtree: str = option("", "Kaldi's regression tree, in place of one with --num-classes leaves", kw_only=True)


@with_old_keywords
class MeanAdapter:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        data: AdaptationData,
        options: RegressionOptions,
        form: TransformOptions,
        mce: DiscriminativeOptions,
    ) -> None:
        self._data, self._options, self._form, self._mce = data, options, form, mce
        self._gmm, pooled = data.system.gmm, data.system.pooled
        self._discriminative = options.criterion in ("mcelr", "aaplr")
        has_prior = options.criterion in ("maplr", "aaplr")
        if has_prior and form.transform_type != "full":
            raise UsageError(
                f"--criterion={options.criterion} has a prior in place of simpler forms; drop --transform-type"
            )
        nearby = self._discriminative and mce.num_competitors and not options.competitors
        self._nearest = nearest_pdfs(self._gmm, mce.num_competitors) if nearby else None
        if options.regtree:
            given = read_base_classes(options.regtree, self._gmm, data.system.name)
            self.tree = regression.RegressionTree.from_kaldi(*given)
        else:
            self.tree = regression.RegressionTree.of(pooled, options.num_classes)
        self._short: list[bool] = []  # for each speaker's regression classes
        self._plain = regression.plain_prior(pooled)
        prior = self._read_prior(options.prior) if options.prior else self._plain
        if has_prior:
            weighted = RegressionPrior(prior.mean, options.prior_weight * prior.precisions)
            self._priors = regression.Priors(weighted, self._plain, form.num_blocks)
        self._lattices = stack.enter_context(Spool(POSTERIOR))
        for key, posterior in read_table(options.competitors, POSTERIOR) if options.competitors else ():
            self._lattices.add(key, posterior)

    def _read_prior(self, name: str) -> RegressionPrior:
        prior = read_object(name, REGRESSION_PRIOR)
        if len(prior.mean) != self._gmm.dim or np.linalg.eigvalsh(prior.precisions).min() <= 0:
            raise KaldiVtsError(
                f"'{name}' (dimension {len(prior.mean)}) is not a prior for '{self._data.system.name}' "
                f"(dimension {self._gmm.dim}); learn one with --write-prior and this model"
            )
        return prior

    def _competitors(self, key: str, frames: int) -> Posterior | None:
        if not self._options.competitors:
            return None
        try:
            return to_pdfs(self._data.system, self._lattices.get(key), frames)
        except UtteranceError as error:
            logger.warning(f"{key} gets no competitors from '{self._options.competitors}': {error}")
            return Posterior(frames, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))

    def _gather(self, keys: list[str]) -> tuple[GmmStatistics, list[Tokens]]:
        gmm, tokens = self._gmm, []
        statistics = GmmStatistics.zeros(gmm)
        for key in keys:
            features, pdfs = self._data.features(key), self._data.pdfs(key)
            statistics.add(gather(gmm, features, pdfs, _BEAM))
            if self._discriminative:
                tokens.append(Tokens.of(features, pdfs, self._competitors(key, len(features))))
        return statistics, tokens

    def _estimate(self, speaker: str, keys: list[str]) -> MeanTransforms:
        (statistics, tokens), criterion, tree = self._gather(keys), self._options.criterion, self.tree
        nodes = regression.node_sums(tree, self._gmm, statistics.occupancy, statistics.sums)
        leaves = set(range(1, len(nodes))) - set(tree.parents)
        self._short += [nodes[leaf].count < self._form.min_count for leaf in leaves]
        if criterion in ("mllr", "mcelr") or not nodes[0].count:
            transforms, kind = regression.mllr(tree, nodes, self._form)
            warn_if_simpler(speaker, kind, nodes[0].count, self._form)
            if criterion == "mllr" or kind == "none":
                return transforms
            transforms, losses = mcelr(
                self._gmm, transforms, statistics, Tokens.joined(tokens, self._nearest), self._plain, self._mce
            )
            logger.debug(f"{speaker}: the loss fell from {losses[0]:.1f} to {losses[-1]:.1f}")
            return transforms
        if criterion == "maplr":
            return regression.maplr(tree, nodes, self._priors, self._form.min_count)[0]
        joined = Tokens.joined(tokens, self._nearest)
        return aaplr(tree, self._gmm, nodes, joined, self._priors, self._form.min_count, self._mce)

    def transforms(self, batch: Batch) -> Iterator[tuple[str, MeanTransforms]]:
        yield from batch.map(self._estimate, self._data.speakers.items())
        batch.done = self._data.num_utterances
        if any(self._short):
            logger.info(
                f"{sum(self._short)} of {len(self._short)} regression classes have under {self._form.min_count:g} "
                "frames, and back off to a parent"
            )

    def learn_prior(self, batch: Batch) -> RegressionPrior:
        speakers = [(name, keys) for name, keys in self._data.speakers.items() if keys]
        if len(speakers) < _MIN_PRIOR_SPEAKERS:
            raise KaldiVtsError(
                f"a prior needs at least {_MIN_PRIOR_SPEAKERS} speakers, not {len(speakers)}; give more"
            )
        found = batch.map(
            lambda _, keys: regression.speaker_transform(self._gmm, self._gather(keys)[0], self._plain), speakers
        )
        return regression.learn_prior((transform for _, transform in found), self._plain)
