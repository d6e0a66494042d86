#!/usr/bin/env python3
"""Prints the papers' tables beside our error rates, in Markdown, with 95% bootstrap intervals.

TABLES is a YAML list such as papers.yaml. Each table has
  title, note   text above it
  parts         the name of each part of the test set, and a regular expression that finds its keys
  heading       the heading above those names, if there are several parts
  columns       a heading for each of our procedures
  rows          each a `label`, the `paper`'s error rate for each part, and our `systems`, one for each column

A system's words are in the file HYPOTHESES/SYSTEM, where {part} in its name stands for the part's. A gain is the share
of the first row's errors that a row removes. DATA has `text`, and may have `utt2source`, which names the recording that
each utterance was made from. The bootstrap draws all the utterances of a source together.
"""

from __future__ import annotations

import argparse
import functools
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.io.tables import read_map, read_word_table
from kaldi_vts.reporting.error_rates import count_errors

RESAMPLES = 4000


class Part:
    """Some of the test utterances. Every system gets the same draws of them, so comparisons are paired."""

    def __init__(self, text: dict[str, list[str]], sources: dict[str, str], pattern: str) -> None:
        self.keys = [key for key in text if re.search(pattern, key)]
        if not self.keys:
            raise KaldiVtsError(f"no key of the test set matches '{pattern}'; prepare the data again")
        _, self._source = np.unique([sources.get(key, key) for key in self.keys], return_inverse=True)
        count = self._source.max() + 1
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
        self._weights = np.vstack([np.ones(count), draws])
        self.words = self.totals({key: len(text[key]) for key in self.keys})

    def totals(self, counts: dict[str, int]) -> np.ndarray:
        """The sum over the utterances themselves, and then over each draw."""
        return self._weights @ np.bincount(self._source, [counts[key] for key in self.keys])


def with_interval(values: np.ndarray, digits: int, unit: str = "") -> str:
    low, high = np.percentile(values[1:], [2.5, 97.5])
    value, low, high = (f"{round(number, digits) + 0.0:.{digits}f}" for number in (values[0], low, high))
    return f"{value}{unit} ({low} to {high})"


def gain(errors: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return 100 * (baseline - errors) / np.maximum(baseline, 1)


def table_line(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


class Results:
    def __init__(self, data: Path, hypotheses: Path) -> None:
        self._text = read_word_table(str(data / "text"))
        self._sources = read_map(str(data / "utt2source")) if (data / "utt2source").exists() else {}
        self._hypotheses = hypotheses
        self._errors = functools.cache(self._count_errors)

    def _count_errors(self, system: str) -> dict[str, int]:
        """An utterance that was not decoded has all its words deleted."""
        path = self._hypotheses / system
        if not path.is_file():
            raise KaldiVtsError(f"'{path}' is missing; run the recipe again from the stage that decodes it")
        heard = read_word_table(str(path))
        if not heard.keys() <= self._text.keys():
            raise KaldiVtsError(f"'{path}' has keys that the test set lacks; run the stage that decodes it again")
        return {key: sum(count_errors(words, heard.get(key, []))[:3]) for key, words in self._text.items()}

    def _our_cells(self, part: Part, system: str | None, baseline: str) -> list[str]:
        if not system:
            return ["", ""]
        errors = part.totals(self._errors(system))
        wer = with_interval(100 * errors / np.maximum(part.words, 1), 1)
        if system == baseline:
            return [wer, ""]
        return [wer, with_interval(gain(errors, part.totals(self._errors(baseline))), 0, "%")]

    def _rows(self, table: dict[str, Any], number: int, name: str) -> list[list[str]]:
        part = Part(self._text, self._sources, table["parts"][name])
        first = table["rows"][0]
        rows = []
        for row in table["rows"]:
            cells = [row["label"], "", ""]
            paper = row["paper"][number] if "paper" in row else None
            if paper is not None:
                cells[1] = f"{paper:g}"
            if paper is not None and row is not first:
                cells[2] = f"{round(100 * (1 - paper / first['paper'][number]))}%"
            for system, baseline in zip(row["systems"], first["systems"], strict=True):
                baseline = baseline or first["systems"][0]
                cells += self._our_cells(part, system and system.format(part=name), baseline.format(part=name))
            rows.append(cells)
        return rows

    def markdown(self, table: dict[str, Any]) -> str:
        several = len(table["parts"]) > 1
        header = [table["heading"], "System"] if several else ["System"]
        for column in ["Paper", *table["columns"]]:
            header += [column, "Gain"]
        lines = [header, ["---"] * len(header)]
        for number, name in enumerate(table["parts"]):
            for index, cells in enumerate(self._rows(table, number, name)):
                lines.append(["" if index else str(name), *cells] if several else cells)
        return "\n".join([f"## {table['title']}", "", table["note"].strip(), "", *map(table_line, lines)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("tables", "data", "hypotheses"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    options = parser.parse_args()
    try:
        results = Results(options.data, options.hypotheses)
        tables = [results.markdown(table) for table in yaml.safe_load(options.tables.read_text("utf-8"))]
    except (KaldiVtsError, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")
    print(*tables, sep="\n\n")


if __name__ == "__main__":
    main()
