"""A program written against an earlier release still runs. released/ has their names, parameters and flags."""

import dataclasses
import importlib
import inspect
import operator
from pathlib import Path

import numpy as np
import pytest
from support import CONFIG, load

from kaldi_vts.commands.program import load_command
from kaldi_vts.compat._tables import KEYWORDS
from kaldi_vts.settings import flag

LINES = {
    (path.stem, name): entries
    for path in sorted((Path(__file__).parents[1] / "released").iterdir())
    for name, *entries in map(str.split, path.read_text().splitlines())
}


@pytest.mark.parametrize(("release", "name"), [line for line in LINES if line[1].startswith("kaldi-vts:")])
def test_every_command_takes_its_flags(release, name):
    kinds = load_command(name.removeprefix("kaldi-vts:")).kinds
    assert set(LINES[release, name]) <= {flag(field.name) for kind in kinds for field in dataclasses.fields(kind)}


@pytest.mark.parametrize(("release", "name"), [line for line in LINES if ":" not in line[1]])
def test_every_public_name_imports_and_takes_its_arguments(release, name):
    module = importlib.import_module(f"kaldi_vts.{name}")
    for entry in LINES[release, name]:
        path, bracket, old = entry.rstrip(")").partition("(")
        found = operator.attrgetter(path)(module)
        if not (bracket and old):
            continue
        listed = inspect.signature(found).parameters.values()
        parameters = {p.name: p for p in listed if p.name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        old = [KEYWORDS[name] if name in KEYWORDS and name not in parameters else name for name in old.split(",")]
        if old != [name.rstrip(")") for name in entry.partition("(")[2].split(",")]:
            assert hasattr(found if "." in path else found.__init__, "__wrapped__"), entry
        if old[0] == "...":
            assert set(old[1:]) <= parameters.keys(), entry
        else:
            assert list(parameters)[: len(old)] == old, entry
            assert all(p.default is not p.empty for p in list(parameters.values())[len(old) :]), entry


def test_old_keywords_attributes_options_and_functions_work(digits, cli):
    from kaldi_vts import decoder
    from kaldi_vts.features.config import read_mfcc_config
    from kaldi_vts.features.pipeline import add_deltas
    from kaldi_vts.kernels import native
    from kaldi_vts.methods import discriminative, distortion, estimation, passes
    from kaldi_vts.models.system import load_system

    options = discriminative.DiscriminativeOptions(num_rivals=3)
    assert options.num_rivals == options.num_competitors == options.parse({"num_rivals": "3"}).num_competitors == 3
    assert callable(native.judge)
    cli(f"est-lr {CONFIG} --criterion=aaplr --num-rivals=3 --alignments=ark:ali.ark model ark:clean.ark ark:out")
    system = load_system("model")
    search, transitions = decoder.Decoder("model/graph", system, decoder.SearchOptions()), system.transitions
    listener = passes.Listener(
        system.gmm,
        system.gmm,
        lambda key, x: search(key, x).alignment,
        transitions.pdf_of,
        np.ones(transitions.num_ids + 1, "f"),
    )
    estimator = estimation.NoiseEstimator(distortion.Vts(read_mfcc_config("mfcc.conf")), system.pooled)
    key = "synthetic_f3-0"
    noisy, enhanced = {key: add_deltas(load("ark:noisy.ark")[key])}, {key: load("ark:enhanced.ark")[key]}
    estimates = {key: estimator.estimate(noisy[key])}
    score = passes.best_chain(
        listener, system.pipeline, estimator, noisy, estimates, enhanced, add_deltas, np.zeros(13), system.gmm
    )
    assert search(key, score(key)).words == ["one", "eight", "eight", "three"]
