import contextlib
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..io import guard
from ..io.audio import FULL_SCALE
from ..io.mixes import NO_NOISE, read_mixes
from ..io.objects import MATRIX, read_object
from ..io.scp import Locations
from ..io.streams import write_file
from ..io.tables import read_map
from ..methods.noise.distortion import Environment
from ..methods.noise.enhancement import enhance
from ..methods.noise.estimation import NoiseOptions
from ..models.splines import SPLINES
from ..pipelines._runner import Data
from ..pipelines._speaker import known
from ..pipelines.data.directories import DataDir
from ..pipelines.data.recordings import compute_features
from ..pipelines.data.sources import FeatureSource
from ..pipelines.front_end._noise_steps import FRONT_END_STEPS, run_front_end
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import DistortionOptions
from ..reporting._comparison import read_sets
from ..reporting._decode_dirs import WEIGHTS_HELP
from ..settings import Settings, option
from .command import Call, Command

if TYPE_CHECKING:
    from ..reporting.page import Page

_ESTIMATES = 40  # utterances of each noise whose estimates are averaged
_NOISES = 10  # curves that one picture can tell apart


@dataclass(frozen=True)
class ReportOptions(Settings):
    title: str = option("", "title of the page; without it, the data directory's name")
    gmm: str = option("", "front-end GMM, for spectrograms and the estimated noise and channel")
    examples: int = option(3, "utterances whose spectrograms are shown", low=0, high=50)
    weights: str = option("", WEIGHTS_HELP, kw_only=True)
    dictionary: str = option("", "pronunciations, for pictures of alignments by the model in --gmm", kw_only=True)


def _conditions(folder: str) -> dict[str, tuple[str, float]]:
    """Each utterance's noise and SNR, from mix.tsv or from labels such as babble10 in utt2env."""
    mix, utt2env = os.path.join(folder, "mix.tsv"), os.path.join(folder, "utt2env")
    mixes = read_mixes(mix) if os.path.isfile(mix) else {}
    pairs = {key: ("clean", "") if one.noise == NO_NOISE else (one.noise, one.snr) for key, one in mixes.items()}
    for key, label in read_map(utt2env).items() if os.path.isfile(utt2env) and not mixes else ():
        match = re.fullmatch(r"(.*?)_?(-?[0-9]+)(?:dB)?", label)
        pairs[key] = (match[1], match[2]) if match and match[1] not in ("", "env") else (label, "")
    return {
        key: (
            noise,
            math.inf if noise == "clean" else float(snr) if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", snr) else math.nan,
        )
        for key, (noise, snr) in pairs.items()
    }


def _spread(keys: list[str], count: int) -> list[str]:
    """At most `count` of them, evenly spaced."""
    return keys[:: max(len(keys) // max(count, 1), 1)][:count]


def _add_front_end(
    page: "Page", call: Call, data: DataDir, noises: dict[str, str], words: dict[str, list[str]]
) -> None:
    from ..reporting.plots import environment_spectra, spectrograms

    options, script = call.get(ReportOptions), data.path(data.listing)
    front = FrontEnd(*call.open(options.gmm, data.folder), call.get(DistortionOptions), call.get(NoiseOptions))
    members: dict[str, list[str]] = {}
    for key in filter(noises.__contains__, data.feats):
        members.setdefault(noises[key], []).append(key)
    keys = [key for name in sorted(members)[:_NOISES] for key in members[name][:: -(-len(members[name]) // _ESTIMATES)]]
    with contextlib.closing(Locations(script, MATRIX)) as locations:
        loaded: Iterable[tuple[str, Array]] = ((key, locations.load(key, data.feats[key])) for key in keys)
        if not data.has("feats.scp"):
            loaded = compute_features(data.audio(call.batch, set(keys)), front.distortion.basis.config, call.batch)
        sample = Data(FeatureSource(script, lambda _: loaded))
        found = dict(run_front_end(front, FRONT_END_STEPS, call.batch, lambda _, utterance: utterance, sample))
    features = {key: known(utterance.features) for key, utterance in found.items()}
    estimates = {key: known(utterance.estimate).environment for key, utterance in found.items()}
    if not estimates:
        raise KaldiVtsError(f"'{script}' has no usable features for the utterances of the text; drop --gmm")
    groups: dict[str, list[Environment]] = {}
    for key, environment in estimates.items():
        groups.setdefault(noises[key], []).append(environment)
    page.add("h2", "Estimated noise and channel")
    page.picture(environment_spectra(front.distortion.basis, groups), "Spectra of the estimated noise and channel")
    page.add("h2", "Before and after enhancement")
    for key in _spread(list(features), options.examples):
        window = front.layout.deltas.delta_window
        after = enhance(front.distortion, front.gmm, estimates[key], features[key], window=window)
        after += estimates[key].channel_mean
        panels = {"before": features[key][:, : front.layout.dim], "after": after}
        page.add("h3", f"{key}: {' '.join(words[key])}")
        page.picture(spectrograms(front.distortion.basis, panels), f"Spectrograms of {key}")


def _add_alignments(page: "Page", call: Call, data: DataDir, words: dict[str, list[str]]) -> None:
    from .._aligner import Aligner
    from ..reporting._alignment_picture import alignment_picture

    options = call.get(ReportOptions)
    features = call.get(DistortionOptions)  # as _add_front_end has found them for this data
    aligner = Aligner(
        options.gmm,
        options.dictionary,
        mfcc_config=features.mfcc_config or None,
        denoiser=features.denoiser or None,
        channel=features.channel,
        normalise_text=False,
    )
    page.add("h2", "Alignments")
    page.add("p", "Each utterance is aligned alone with its transcript. Doubtful words are shaded orange.")
    keys = _spread([key for key in data.feats if words.get(key)], options.examples)
    for key, audio in data.audio(call.batch, set(keys)):
        result = aligner.align((audio.samples / FULL_SCALE, audio.rate), " ".join(words[key]))
        samples = audio.samples.mean(axis=1) if features.channel < 0 else audio.samples[:, features.channel]
        page.add("h3", key)
        page.picture(alignment_picture(samples, audio.rate, result.words, result.phones), f"Alignment of {key}")


def run(call: Call, data_dir: str, out_html: str, hyp: str, *more_hyps: str) -> None:
    """Writes one HTML page that compares hypotheses with DATA_DIR/text.

    Each is a file or a decode directory, given as PATH or NAME=PATH. Further data directories among them, as `score`
    takes them, add a table of systems by test sets. A mix.tsv or utt2env in a data directory adds tables and curves by
    noise and SNR. --gmm, --dictionary and --splines add pictures, of DATA_DIR.
    """
    from ..reporting.page import Page, _add_comparison, add_conditions, add_summary
    from ..reporting.plots import spline_curves

    options = call.get(ReportOptions)
    sets = read_sets(data_dir, [hyp, *more_hyps], options.weights)
    if options.dictionary and not (options.gmm and DataDir(sets[0].path).has("wav.scp")):
        raise UsageError(
            "--dictionary needs an acoustic model as --gmm, and a wav.scp in DATA_DIR; give both, or drop it"
        )
    guard.check_output(out_html)
    scored = {one.name: one.evaluate() for one in sets}

    page = Page(options.title or ", ".join(scored))
    if len(sets) > 1:
        _add_comparison(page, {name: results for name, (_, results) in scored.items()})
    for test_set in sets:
        keys, results = scored[test_set.name]
        conditions = _conditions(test_set.path)
        noises, snrs = zip(*(conditions.get(key, ("unlabelled", math.nan)) for key in keys), strict=True)
        if len(sets) > 1:
            page.add("h1", test_set.name)
        add_summary(page, results)
        if conditions:
            add_conditions(page, results, noises, snrs)
        if options.gmm and test_set is sets[0]:
            _add_front_end(page, call, DataDir(test_set.path), dict(zip(keys, noises, strict=True)), test_set.truth)
            if options.dictionary:
                _add_alignments(page, call, DataDir(test_set.path), test_set.truth)
    if splines := call.get(DistortionOptions).splines:
        page.add("h2", "Learnt splines")
        page.picture(spline_curves(read_object(splines, SPLINES)), "The splines of four channels")
    write_file(out_html, page.encode())
    call.batch.done = sum(len(keys) for keys, _ in scored.values())


COMMAND = Command(run, (ReportOptions, DistortionOptions, NoiseOptions))
