"""Re-estimation of an acoustic model on its final features: plain, with speaker transforms (SAT), or with
environment transforms too (SEAT)."""

from __future__ import annotations

import contextlib
import dataclasses
import os

import numpy as np

from ...features.pipeline import apply_transform
from ...io.objects import MATRIX
from ...io.streams import is_stream
from ...io.writer import write_table
from ...kernels import native
from ...methods.adaptation.cmllr import CmllrStatistics, TransformOptions, estimate_cmllr
from ...methods.gmm.ascent import Arrays, Ascent, add_into, em_gmm, em_step, to_gmm, to_parameters
from ...methods.gmm.statistics import GmmStatistics
from ...models.gmm import Gmm
from ...models.saving import TrainedModel
from ...models.system import System
from ...settings import Settings, option
from ..adaptation.adaptation_data import AdaptationData, AdaptationDataOptions, warn_if_simpler
from ..adaptation.factored import Cascade, blocks, fit, read_transforms, statistics_for
from ..data._checksum import checksum
from ..data.corpus import LabelOptions
from ..data.sources import Source
from ..jobs.batch import Batch
from .loop import Trainer, _prefixed, _unprefixed

_ENV_PERIOD = 4  # every fourth update is of the environments, and the others are of the model


@dataclasses.dataclass(frozen=True)
class SeatOptions(Settings):
    in_turn: bool = option(
        False, "update the environments, the speakers and the model in turn, not the last two more often", paper=True
    )


class ModelTrainer(Trainer[TrainedModel]):
    """Seltzer and Acero, "Factored adaptation", section V. A pass first updates each speaker's transform, and
    then gathers for the model or for the environments. Without `form`, there are no transforms.
    Where each utterance has an environment transform of its own, those are held."""

    name = "log-likelihood"
    _label = "ModelTrainer"
    _uses_mfcc_config = False

    def __init__(
        self,
        system: System,
        source: Source,
        inputs: tuple[LabelOptions, AdaptationDataOptions],
        iterations: int,
        output: str,
        form: TransformOptions | None = None,
        cascade: Cascade | None = None,
        job: int = 1,
        in_turn: bool = False,
    ) -> None:
        self._in_turn = in_turn
        self._system, self._source, self._inputs, self._output = system, source, inputs, output
        self._form, self._cascade, self._job = form, cascade or Cascade(system.gmm.dim), job
        self._held = self._cascade.transforms["env"] if self._cascade.own_table else {}
        self._envs = [] if self._held else sorted(set(self._cascade.utt2env.values()))
        self._speaker_transforms: Arrays = {}  # of this job, after the last pass
        self.passes = iterations + 1

    def _beside(self, name: str) -> str:
        path = os.devnull if is_stream(self._output) else os.path.join(os.path.dirname(self._output), name)
        return f"ark:{path}"

    def start(self) -> Arrays:
        envs = np.array([self._cascade.get("env", env) for env in self._envs], np.float64)
        return to_parameters(self._system.gmm) | {"envs": envs}

    def load(self, stack: contextlib.ExitStack, batch: Batch) -> int:
        self._data = AdaptationData(stack, self._system, self._source, *self._inputs, batch)
        keys = [key for keys in self._data.speakers.values() for key in keys]
        self._cascade.require_own(keys)
        return checksum(*(self._held[key] for key in keys if self._held), start=self._data.checksum)

    def _gather(self, speaker: str, gmm: Gmm, cascade: Cascade, number: int) -> Arrays:
        data, keys, form = self._data, self._data.speakers[speaker], self._form
        scores = [
            (block.score(gmm, cascade)[2], len(block.features)) for block in blocks(data, cascade, speaker, keys, False)
        ]
        sums: Arrays = dict(zip(("objective", "frames"), np.sum([(0, 0), *scores], axis=0), strict=True))
        last = number == self.passes - 1
        period = 2 if self._in_turn else _ENV_PERIOD
        for_envs = bool(self._envs) and number % period == 0 and not last
        # The environments come first, as in the paper, or the speakers' transforms would take their part.
        speakers_wait = for_envs and (self._in_turn or not number)
        if form and not speakers_wait:
            found = fit("speaker", speaker, blocks(data, cascade, speaker, keys), gmm, cascade, form)
            cascade.transforms["speaker"][speaker] = found.transform
            if last:
                warn_if_simpler(speaker, found.kind, found.count, form)
        if for_envs:
            for block in blocks(data, cascade, speaker, filter(cascade.utt2env.__contains__, keys)):
                part = _prefixed(f"env{self._envs.index(block.env)}", vars(statistics_for("env", block, gmm, cascade)))
                add_into(sums, {name: values for name, values in part.items() if values.size})
            return sums
        adapted, unadapted = GmmStatistics.zeros(gmm), GmmStatistics.zeros(gmm)
        for block in blocks(data, cascade, speaker, keys, False):
            features, posteriors, _ = block.score(gmm, cascade)
            pairs = [(adapted, features)]
            if last and form:
                pairs.append((unadapted, apply_transform(block.features, cascade.get("env", block.env))))
            for total, frames in pairs:
                statistics = native.Statistics(gmm.packed)
                statistics.add(posteriors, frames)
                total.add(statistics)
        if last and form:
            sums |= _prefixed("alignment", vars(unadapted))
        return sums | _prefixed("model", vars(adapted))

    def accumulate(self, parameters: Arrays, number: int, carried: str | None, carry: str, batch: Batch) -> Arrays:
        gmm = to_gmm(parameters, self._system.gmm.offsets)
        speakers = read_transforms(f"ark:{carried}") if carried else {}
        transforms = {"env": self._held or dict(zip(self._envs, parameters["envs"], strict=True)), "speaker": speakers}
        cascade, totals = dataclasses.replace(self._cascade, transforms=transforms), Arrays()
        for _, sums in batch.map(lambda name, _: self._gather(name, gmm, cascade, number), self._data.speakers.items()):
            add_into(totals, sums)
        batch.done = self._data.num_utterances
        ordered = {name: speakers[name] for name in self._data.speakers if name in speakers}
        write_table(f"ark:{carry}", MATRIX, ordered.items())
        if self._form and number == self.passes - 1:
            self._speaker_transforms = {name: matrix.astype(np.float32) for name, matrix in ordered.items()}
            write_table(self._beside(f"trans.{self._job}"), MATRIX, self._speaker_transforms.items())
        return totals

    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        if sums := _unprefixed("model", statistics):
            return em_step(parameters, self._system.gmm.offsets, sums)
        steps = np.zeros_like(parameters["envs"])
        for index, start in enumerate(parameters["envs"]):
            if self._form and (sums := _unprefixed(f"env{index}", statistics)):
                total = CmllrStatistics(float(sums.pop("count")), **sums)
                steps[index] = estimate_cmllr(total, self._form, start).transform - start
        return {"envs": steps}

    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        offsets = self._system.gmm.offsets
        envs = dict(zip(self._envs, ascent.best["envs"].astype(np.float32), strict=True))
        if envs:
            write_table(self._beside("env.trans"), MATRIX, envs.items())
        alignment_gmm = em_gmm(ascent.best, offsets, _unprefixed("alignment", statistics)) if self._form else None
        gmm = to_gmm(ascent.best, offsets)
        self.result = TrainedModel(self._system, gmm, statistics["model.occupancy"], alignment_gmm)
        self.result.transforms = self._speaker_transforms
        self.result.env_transforms = envs
        self.result._write(self._output)
