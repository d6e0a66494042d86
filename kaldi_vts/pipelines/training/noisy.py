"""The trainers that learn from noisy data: NAT, and LSI by maximum likelihood or from stereo pairs."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError
from ...io.mixes import NO_NOISE, read_mixes
from ...io.objects import MATRIX
from ...io.tables import KeyedTable
from ...io.writer import TableWriter
from ...kernels import native
from ...methods.gmm.ascent import Arrays, Ascent, add_into, to_gmm, to_parameters
from ...methods.noise import lsi, nat
from ...methods.noise.distortion import Distortion, Environment, Lsi
from ...methods.noise.estimation import Estimate, Prior
from ...models.gmm import Gmm
from ...models.saving import TrainedModel
from ...models.splines import Splines
from ...models.system import System
from ...settings import Settings, option
from .._speaker import Utterance, known
from ..data.corpus import AlignedCorpus, LabelOptions, stereo_corpus
from ..data.layout import Layout
from ..data.sources import Source
from ..front_end._noise_steps import dereverberated_features, without_gaps
from ..front_end.front_end import FrontEnd
from ..jobs.batch import Batch
from .loop import Trainer, _Result

_BEAM = 12.0  # wide, so that pruning does not blur the objective


@dataclasses.dataclass(frozen=True)
class NatOptions(Settings):
    variance_prior: float = option(
        nat._TUNING.variance_prior, "frames' worth of trust in the variances at each update", low=0, high=1e9, paper=0.0
    )
    learn_channel: bool = option(True, "a mean-normalised model also learns the usual channel", paper=False)


class NoisyTrainer(Trainer[_Result]):
    """Each pass takes one step in every utterance's noise and channel, and gathers for a step in the rest.

    The objective is the log-likelihood under the adapted models, plus the log prior of those estimates. If
    the parameters have a `channel`, that is the centre of the prior on every utterance's.
    """

    name = "log-likelihood"

    def __init__(self, system: System, front: FrontEnd, labels: LabelOptions, iterations: int, output: str) -> None:
        # A front end can be made from any model, but one that is compensated itself must fit the features as it is.
        Layout.of_cepstra(system, front.distortion.basis.config, extra=front.layout.extra)
        self.system, self.front, self._labels, self.output = system, front, labels, output
        self.passes = iterations + 1

    @abc.abstractmethod
    def unpack(self, parameters: Arrays) -> tuple[Distortion, Gmm]: ...

    @abc.abstractmethod
    def derivatives(self, distortion: Distortion, gmm: Gmm, at: Environment, statistics: native.Statistics) -> Any: ...

    @abc.abstractmethod
    def add(self, totals: Arrays, derivatives: Any) -> None: ...

    def load(self, stack: contextlib.ExitStack, batch: Batch) -> int:
        source = self.front.source
        self._corpus = AlignedCorpus(
            stack,
            self.system,
            source,
            dereverberated_features(self.front, batch),
            self.front.layout,
            self._labels,
            batch,
        )
        return self._corpus.checksum

    def accumulate(self, parameters: Arrays, number: int, carried: str | None, carry: str, batch: Batch) -> Arrays:
        distortion, gmm = self.unpack(parameters)
        estimator, dim = self.front.estimator.under(distortion), self.front.layout.dim
        usual = parameters.get("channel")
        # A channel that is still to be learnt must not pull on the utterances that it is learnt from.
        holds = usual is not None and not usual.any()

        def job(key: str, entry: tuple[Array, Array | None]) -> tuple[Array, Arrays, Any]:
            matrix, stored = entry
            utterance = without_gaps(self.front, Utterance(key, matrix))
            features = known(utterance.features)
            pdfs = self._corpus.pdfs(key)
            if utterance.gaps and pdfs:
                pdfs = utterance.gaps.cut_labels(pdfs)
            if stored is not None:
                estimate = Estimate(
                    Environment(dim, stored[0]), Prior(Environment(dim, stored[1]), estimator.precision)
                )
            elif carried:
                raise KaldiVtsError(f"'{carried}' lacks {key}; give each job the same data in every iteration")
            else:
                estimate = estimator.fit(features)
            if usual is not None:
                estimate.prior = estimator.prior_about(estimate.prior.centre, usual)
            statistics = distortion.expect(gmm, estimate.environment, features, pdfs, _BEAM)
            objective = statistics.log_likelihood + estimate.prior.log_density(estimate.environment)
            if not holds:
                estimate.environment = estimator.maximise(estimate, gmm, statistics)
            counts = {"objective": np.array(objective), "frames": np.array(len(features))}
            if usual is not None:
                counts |= {"utterances": np.array(1), "channels": estimate.environment.channel_mean}
            return (
                np.stack([estimate.environment.values, estimate.prior.centre.values]),
                counts,
                self.derivatives(distortion, gmm, estimate.environment, statistics),
            )

        totals: Arrays = {}
        with contextlib.ExitStack() as stack:
            writer = stack.enter_context(TableWriter(f"ark:{carry}", MATRIX))
            before = stack.enter_context(KeyedTable(f"ark:{carried}", MATRIX)) if carried else None
            entries = ((key, (matrix, before.get(key) if before else None)) for key, matrix in self._corpus)
            for key, (estimates, counts, derivatives) in batch.map(job, entries, f"iteration {number}"):
                writer.write(key, estimates)
                add_into(totals, counts)
                self.add(totals, derivatives)
        return totals


class NatTrainer(NoisyTrainer[TrainedModel]):
    """A mean-normalised acoustic model also learns the usual channel. Without it, each utterance's channel would
    take up the shape of its own words and talker."""

    _label = "NatTrainer"

    def __init__(
        self,
        system: System,
        front: FrontEnd,
        labels: LabelOptions,
        iterations: int,
        output: str,
        options: NatOptions | None = None,
    ) -> None:
        super().__init__(system, front, labels, iterations, output)
        self._options = options or NatOptions()

    def identity(self) -> Arrays:
        """A checkpoint that has no channel is resumed without one."""
        return to_parameters(self.system.gmm)

    def start(self) -> Arrays:
        system, known = self.system, self.system.usual_channel
        if not (system.model.transitions and system.pipeline.normalises and self._options.learn_channel):
            return self.identity()
        return self.identity() | {"channel": np.zeros(self.front.layout.dim) if known is None else known}

    def unpack(self, parameters: Arrays) -> tuple[Distortion, Gmm]:
        return self.front.distortion, to_gmm(parameters, self.system.gmm.offsets)

    def derivatives(self, distortion: Distortion, gmm: Gmm, at: Environment, statistics: native.Statistics) -> Any:
        return nat.model_derivatives(distortion, gmm, at, statistics)

    def add(self, totals: Arrays, derivatives: Any) -> None:
        nat.add_rows(totals, self.system.gmm.num_gaussians, *derivatives)

    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        floor = nat.variance_floor(self.system.gmm)
        gmm = self.unpack(parameters)[1]
        step = nat.nat_step(gmm, statistics, self.front.layout.dim, floor, self._options.variance_prior)
        if "channels" in statistics:
            step["channel"] = statistics["channels"] / statistics["utterances"] - parameters["channel"]
        return step

    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        pipeline = dataclasses.replace(self.system.pipeline, deltas=self.front.layout.deltas)
        system = dataclasses.replace(self.system, pipeline=pipeline)
        gmm = self.unpack(ascent.best)[1]
        self.result = TrainedModel(system, gmm, statistics["occupancy"], usual_channel=ascent.best.get("channel"))
        self.result._write(self.output)


class LsiTrainer(NoisyTrainer[Splines]):
    """Generalised EM with RProp."""

    _label = "LsiTrainer"

    def __init__(
        self, system: System, front: FrontEnd, labels: LabelOptions, iterations: int, output: str, splines: Splines
    ) -> None:
        super().__init__(system, front, labels, iterations, output)
        self._splines = splines

    def start(self) -> Arrays:
        return {"splines": lsi.to_parameters(self._splines)}

    def _to_splines(self, parameters: Arrays) -> Splines:
        return lsi.to_splines(self._splines.knots, parameters["splines"])

    def unpack(self, parameters: Arrays) -> tuple[Distortion, Gmm]:
        config = self.front.distortion.basis.config
        return Lsi(config, self._to_splines(parameters), self.front.layout.extra), self.system.gmm

    def derivatives(self, distortion: Distortion, gmm: Gmm, at: Environment, statistics: native.Statistics) -> Any:
        return lsi.spline_derivatives(distortion, gmm, at, statistics)

    def add(self, totals: Arrays, derivatives: Any) -> None:
        add_into(totals, derivatives)

    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        return {"splines": lsi.rprop_step(parameters["splines"], statistics, previous.get("splines"))}

    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        self.result = self._to_splines(ascent.best)
        self.result.save(self.output)


class StereoTrainer(Trainer[Splines]):
    """One pass. Its objective is for the record: how far the noisy speech lies from the starting splines."""

    name = "minus the squared error"
    passes = 1
    _label = "StereoTrainer"

    def __init__(self, front: FrontEnd, clean: Source, labels: LabelOptions, output: str, splines: Splines) -> None:
        self._front, self._clean, self._labels, self._output, self._splines = front, clean, labels, output, splines

    def start(self) -> Arrays:
        return {"splines": self._splines.values}

    def load(self, stack: contextlib.ExitStack, batch: Batch) -> int:
        self._corpus = stereo_corpus(stack, self._front.source, self._clean, self._front.layout, self._labels, batch)
        return self._corpus.checksum

    def accumulate(self, parameters: Arrays, number: int, carried: str | None, carry: str, batch: Batch) -> Arrays:
        front, basis = self._front, self._front.distortion.basis
        mixes = read_mixes(self._labels.mix) if self._labels.mix else {}

        def job(key: str, matrix: Array) -> Arrays:
            utterance = without_gaps(front, Utterance(key, matrix))
            noisy = known(utterance.features)
            clean = self._corpus.labels[key]
            clean = front.layout.with_deltas(utterance.gaps.cut(clean) if utterance.gaps else clean)
            noise = front.estimator.start(noisy).environment
            floor = basis.expand(noise.noise_mean)
            u, v = (basis.expand(features[:, : basis.dim]) - floor for features in (clean, noisy))
            counts = {"objective": -np.square(v - self._splines(u)).sum(), "frames": np.array(len(noisy))}
            return counts | lsi.stereo_statistics(basis, self._splines.knots, clean, noisy, noise)

        totals: Arrays = {}
        # A pair without noise says nothing of how speech and noise combine.
        noisy = (
            (key, x) for key, x in self._corpus.features.items() if key not in mixes or mixes[key].noise != NO_NOISE
        )
        for _, part in batch.map(job, noisy):
            add_into(totals, part)
        return totals

    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        fitted = lsi.fit_stereo(self._front.distortion.basis, self._splines, statistics)
        return {"splines": fitted.values - parameters["splines"]}

    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        self.result = Splines(self._splines.knots, ascent.trial["splines"])
        self.result.save(self._output)
