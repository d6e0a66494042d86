"""Linear regression on the means, speaker by speaker."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...decoding.decoder import Decoder, SearchOptions
from ...errors import KaldiVtsError, UsageError, UtteranceError
from ...io.objects import POSTERIOR, Posterior, read_object
from ...io.spool import Spool
from ...io.tables import read_table
from ...log import logger
from ...methods.adaptation import regression
from ...methods.adaptation._segments import Segments
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.adaptation.competing_paths import CompetingPaths, base_phones
from ...methods.adaptation.discriminative import DiscriminativeOptions, Tokens, aaplr, mcelr, nearest_pdfs
from ...methods.gmm.statistics import GmmStatistics, gather
from ...models.mean_transforms import REGRESSION_PRIOR, MeanTransforms, RegressionPrior, read_base_classes
from ...settings import Settings, option
from ..data.layout import to_pdfs
from ..jobs.batch import Batch
from .adaptation_data import AdaptationData, warn_if_simpler

_BEAM = 15.0
_MIN_PRIOR_SPEAKERS = 3
_WITH_PRIOR = ("maplr", "aaplr")
_STEADYING_FRAMES = 3000.0  # of the model's own data, added to the curvature by which MCELR scales its steps


@dataclass(frozen=True)
class RegressionOptions(Settings):
    criterion: str = option(
        "maplr", "what the transforms optimise", choices=("mllr", "maplr", "mcelr", "aaplr"), paper="aaplr"
    )
    num_classes: int = option(4, "leaves of the regression tree", low=1, high=1024)
    prior: str = option("", "prior from --write-prior; without it, one that leans towards the identity")
    prior_weight: float = option(1.0, "factor on the prior's precision", low=1e-3, high=1e6)
    competitors: str = option(
        "", "rspecifier of lattice posteriors that name the competitors, in place of the nearest pdfs"
    )
    regtree: str = option("", "Kaldi's regression tree, in place of one with --num-classes leaves", kw_only=True)
    graph: str = option(
        "", "graph directory, whose errors are the competitors; if not given, MODEL's own folder graph", kw_only=True
    )
    fit_prior: bool = option(
        True,
        "widen the prior to suit each speaker, centre each class on its parent, and start mcelr under a prior",
        kw_only=True,
        paper=False,
    )

    @property
    def discriminative(self) -> bool:
        return self.criterion in ("mcelr", "aaplr")


class MeanAdapter:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        data: AdaptationData,
        options: RegressionOptions,
        form: TransformOptions,
        mce: DiscriminativeOptions,
        *,
        decoder: Decoder | None = None,
    ) -> None:
        """`decoder` has the graph that `options` name, if it has been read already."""
        self._data, self._options, self._form, self._mce = data, options, form, mce
        self._gmm, pooled = data.system.gmm, data.system.pooled
        has_prior = options.criterion in _WITH_PRIOR
        if has_prior and form.transform_type != "full":
            raise UsageError(
                f"--criterion={options.criterion} has a prior in place of simpler forms; drop --transform-type"
            )
        nearby = options.discriminative and mce.num_competitors and not (options.competitors or options.graph)
        if options.graph and not decoder:
            decoder = Decoder(options.graph, data.system, SearchOptions())
        self._decoder = decoder
        self._nearest = nearest_pdfs(self._gmm, mce.num_competitors) if nearby else None
        if options.regtree:
            given = read_base_classes(options.regtree, self._gmm, data.system.name)
            self.tree = regression.RegressionTree.from_kaldi(*given)
        else:
            self.tree = regression.RegressionTree.of(pooled, options.num_classes)
        self._short: list[bool] = []  # for each speaker's regression classes
        self._plain = regression.plain_prior(pooled)
        self._steadying = regression.plain_prior(pooled, _STEADYING_FRAMES) if options.graph else self._plain
        prior = self._read_prior(options.prior) if options.prior else self._plain
        self._priors: regression.Priors | None = None
        if has_prior:
            weighted = RegressionPrior(prior.mean, options.prior_weight * prior.precisions)
            if options.fit_prior:
                self._priors = regression.Priors(weighted, self._plain, form.num_blocks)
            else:
                self._priors = regression._FixedPriors(weighted)
        elif options.criterion == "mcelr" and form.transform_type == "full" and options.fit_prior:
            # Descent from an overfitted MLLR finds few errors to learn from, and keeps the overfitting.
            self._priors = regression.Priors(self._plain, self._plain, form.num_blocks)
        self._lattices = stack.enter_context(Spool(POSTERIOR))
        if options.competitors:
            for key, posterior in read_table(options.competitors, POSTERIOR):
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

    def _gather(self, keys: list[str]) -> GmmStatistics:
        statistics = GmmStatistics.zeros(self._gmm)
        for key in keys:
            statistics.add(gather(self._gmm, self._data.features(key), self._data.pdfs(key), _BEAM))
        return statistics

    @cached_property
    def _phones(self) -> Array:
        return base_phones(self._data.system.transitions)

    def _tokens(self, keys: list[str]) -> Tokens | CompetingPaths | Segments:
        utterances = [(self._data.features(key), self._data.pdfs(key)) for key in keys]
        transitions = self._data.system.transitions
        if decoder := self._decoder:
            return CompetingPaths(
                utterances,
                lambda scores: transitions.pdf_of[decoder.search("", scores, first=True).alignment],
                self._phones,
                self._mce.margin,
            )
        if self._mce.whole_segments and not self._options.competitors:
            return Segments(utterances)
        pairs = zip(keys, utterances, strict=True)
        return Tokens.joined(
            [Tokens.of(x, pdfs, self._competitors(key, len(x))) for key, (x, pdfs) in pairs], self._nearest
        )

    def _estimate(self, speaker: str, keys: list[str]) -> MeanTransforms:
        criterion, tree, least = self._options.criterion, self.tree, self._form.min_count
        parts = [self._gather(part) for part in ((keys[::2], keys[1::2]) if self._priors else (keys,))]
        halves = [regression.node_sums(tree, self._gmm, part.occupancy, part.sums) for part in parts]
        nodes = [sum(sums[1:], sums[0]) for sums in zip(*halves, strict=True)]
        leaves = set(range(1, len(nodes))) - set(tree.parents)
        self._short += [nodes[leaf].count < least for leaf in leaves]
        if self._priors and nodes[0].count:
            priors = regression.cross_validated(tree, halves, self._priors, least)
            if criterion == "aaplr":
                return aaplr(tree, self._gmm, nodes, self._tokens(keys), priors, least, self._mce)
            start = regression.maplr(tree, nodes, priors, least)[0]
        else:
            start, kind = regression.mllr(tree, nodes, self._form)
            warn_if_simpler(speaker, kind, nodes[0].count, self._form)
            if kind == "none":
                return start
        if criterion != "mcelr":
            return start
        statistics = sum(parts[1:], parts[0])
        transforms, losses = mcelr(self._gmm, start, statistics, self._tokens(keys), self._steadying, self._mce)
        logger.debug(f"{speaker}: the loss fell from {losses[0]:.1f} to {losses[-1]:.1f}")
        return transforms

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
            lambda _, keys: regression.speaker_transform(self._gmm, self._gather(keys), self._plain), speakers
        )
        return regression.learn_prior((transform for _, transform in found), self._plain)
