"""Finds the words in a decode directory: ours, or one that a Kaldi recipe's local/score.sh has scored."""

import glob
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ..errors import FormatError, KaldiVtsError
from ..io.streams import read_file
from ..io.tables import read_word_table
from ..io.text import read_symbols, to_text
from ..log import logger

Words = dict[str, list[str]]  # by utterance

WEIGHTS_HELP = "in Kaldi's decode directories, take this weight and penalty, such as 15_0.5, and not the best"

_WER_FILE = re.compile(r"wer_(?P<weight>\d+(?:\.\d+)?)(?:_(?P<penalty>-?\d*\.?\d+))?")
_WER_LINE = re.compile(r"%WER \S+ \[ (?P<errors>\d+) / (?P<words>\d+)")

# Where the recipes' scripts keep the best paths at one weight and penalty. A .tra file has words as numbers.
_LAYOUTS = (
    "scoring_kaldi/penalty_{penalty}/{weight}.txt",
    "scoring/penalty_{penalty}/{weight}.txt",
    "scoring/{both}.txt",
    "scoring/{both}.tra",
)


@dataclass(frozen=True)
class Hypotheses:
    name: str  # the file or folder, as it was given
    words: Words
    weights: str = ""  # language-model weight and word penalty, such as 15_0.5, if Kaldi's scoring chose them
    reference: Words | None = None  # the transcripts after the recipe's filters
    kaldi_errors: int | None = None  # as Kaldi counted them


@dataclass(frozen=True)
class _Scoring:
    """One wer_* file."""

    weight: str
    penalty: str
    errors: int
    words: int

    @property
    def weights(self) -> str:
        return f"{self.weight}_{self.penalty}" if self.penalty else self.weight

    @property
    def numbers(self) -> tuple[float, float]:
        return float(self.penalty or 0), float(self.weight)


def _scorings(folder: str) -> list[_Scoring]:
    """The best comes first, as utils/best_wer.sh has it."""
    found = []
    for name in filter(None, map(_WER_FILE.fullmatch, os.listdir(folder))):
        if line := _WER_LINE.search(to_text(read_file(os.path.join(folder, name[0])))):
            found.append(_Scoring(name["weight"], name["penalty"] or "", int(line["errors"]), int(line["words"])))
    return sorted(found, key=lambda scoring: (scoring.errors / max(scoring.words, 1), scoring.numbers))


def _choose(folder: str, scorings: list[_Scoring], weights: str) -> _Scoring:
    if not weights:
        return scorings[0]
    if wanted := _WER_FILE.fullmatch(f"wer_{weights}"):
        for scoring in scorings:
            if scoring.numbers == (float(wanted["penalty"] or 0), float(wanted["weight"])):
                return scoring
    raise KaldiVtsError(
        f"'{folder}' has no wer_{weights}; give one that it has, such as --weights={scorings[0].weights}"
    )


def _find_symbols(folder: str, log: str) -> str:
    """The log names the words.txt from the recipe's folder, which is here or somewhere above `folder`."""
    for name in re.findall(r"[^\s=\"']*words\.txt", log):
        for root in (Path(), *Path(os.path.abspath(folder)).parents):
            if (root / name).is_file():
                return str(root / name)
    beside = glob.glob(os.path.join(glob.escape(folder), os.pardir, "graph*", "words.txt"))
    if len({read_file(name) for name in beside}) == 1:
        return beside[0]
    raise KaldiVtsError(
        f"'{folder}' has its words as numbers, and their words.txt was not found; run this in the recipe's folder, "
        "or turn a file of its scoring folder into words with utils/int2sym.pl and give that"
    )


def _spell(folder: str, file: Path, both: str) -> Words:
    logs = sorted(file.parent.glob(f"log/*.{both}.log"))
    log = "".join(to_text(read_file(str(name))).partition("\n")[0] + "\n" for name in logs)
    table = _find_symbols(folder, log)
    symbols = read_symbols(table)
    dropped = re.findall(r"s:(<\w+>)::g", log.replace("\\", ""))  # such as <UNK>, by the script's sed
    try:
        spelt = {key: [symbols[int(n)] for n in numbers] for key, numbers in read_word_table(str(file)).items()}
    except (KeyError, ValueError):
        raise FormatError(f"'{file}' has a word that is no number of '{table}'; run local/score.sh again") from None
    return {key: [word for word in words if word not in dropped] for key, words in spelt.items()}


def _read_scored(folder: str, scoring: _Scoring) -> Hypotheses | None:
    both = scoring.weights.replace("_", ".")
    for layout in _LAYOUTS:
        name = layout.format(weight=scoring.weight, penalty=scoring.penalty, both=both)
        file = Path(folder, name)
        if file.is_file():
            words = _spell(folder, file, both) if file.suffix == ".tra" else read_word_table(str(file))
            filtered = Path(folder, name.partition("/")[0], "test_filt.txt")
            reference = read_word_table(str(filtered)) if filtered.is_file() else None
            return Hypotheses(folder, words, scoring.weights, reference, scoring.errors)
    return None


def read_hypotheses(name: str, weights: str = "") -> Hypotheses:
    """From a file or a decode directory. Of Kaldi's scorings it takes that at `weights`, or else the best."""
    if not os.path.isdir(name):
        return Hypotheses(name, read_word_table(name))
    if (scorings := _scorings(name)) and (scored := _read_scored(name, _choose(name, scorings, weights))):
        chosen = "" if weights else f", the best of {len(scorings)} on this very set; --weights fixes them"
        logger.info(f"'{name}': taking the language-model weight and penalty of wer_{scored.weights}{chosen}")
        return scored
    text = os.path.join(name, "text")
    if not os.path.isfile(text):
        raise KaldiVtsError(
            f"'{name}' has no file text, and no wer_* with its words under scoring_kaldi or scoring; "
            "run steps/score_kaldi.sh on it, or give a file of `key word word ...` lines"
        )
    if weights:
        logger.warning(f"'{name}' was not scored at several weights, so --weights does nothing there")
    return Hypotheses(name, read_word_table(text))
