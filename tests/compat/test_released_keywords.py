"""The classes of the API take every keyword that a release took. released/ has them, each with its default."""

import ast
from pathlib import Path

import pytest
from support import load

import kaldi_vts

KEYWORDS = {
    (path.stem, name.removeprefix("keywords:")): dict(entry.split("=", 1) for entry in entries)
    for path in sorted((Path(__file__).parents[1] / "released").iterdir())
    for name, *entries in map(str.split, path.read_text().splitlines())
    if name.startswith("keywords:")
}


@pytest.mark.parametrize(("release", "name"), KEYWORDS)
def test_a_class_takes_its_keywords(digits, release, name):
    keywords = {keyword: ast.literal_eval(default) for keyword, default in KEYWORDS[release, name].items()}
    keywords["mfcc_config"] = "mfcc.conf"
    arguments = ["model", "model/graph"] if name == "Recogniser" else ["model"]
    made = getattr(kaldi_vts, name)(*arguments, **keywords)
    features = load("ark:noisy.ark")["synthetic_f3-0"]
    if name == "Recogniser":
        assert made(features) == ["one", "eight", "eight", "three"]
    else:
        run = made.likelihoods if name == "Compensator" else made
        assert len(run(features)) == len(features)
