"""A self-contained HTML page of results. Importing this loads matplotlib."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ._comparison import Table, spell_table, systems_of, table_caption
from .error_rates import FEWEST_UNITS, Errors
from .plots import error_curves, to_png

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62em; margin: 2em auto; padding: 0 1em }
* + h1 { margin-top: 2em }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc }
div { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .8em; text-align: right; border-bottom: 1px solid #e2e2e2 }
th:first-child, td:first-child { text-align: left; white-space: pre-wrap }
img { max-width: 100%; display: block; margin: 1em 0 }
"""


class Page:
    """Every string that goes in is escaped."""

    def __init__(self, title: str) -> None:
        self._parts = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head><body>",
        ]
        self.add("h1", title)

    def add(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{html.escape(text)}</{tag}>")

    def table(self, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        self._parts += ["<div><table>", line("th", head), *(line("td", row) for row in rows), "</table></div>"]

    def picture(self, figure: Figure, description: str) -> None:
        data = base64.b64encode(to_png(figure)).decode()
        self._parts.append(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">')

    def encode(self) -> bytes:
        return "\n".join([*self._parts, "</body></html>\n"]).encode(errors="replace")


def _add_comparison(page: Page, table: Table) -> None:
    baseline = systems_of(table)[0]
    head, *rows = spell_table(table, baseline)
    page.add("h2", "Systems by test sets")
    page.add("p", table_caption(table, baseline))
    page.table(head, rows)


def add_summary(page: Page, results: Mapping[str, Errors]) -> None:
    first_name, first = next(iter(results.items()))
    page.add("h2", "Word error rate")
    page.add("p", f"{len(first.counts)} utterances, {first.words} words. Brackets are 95% bootstrap intervals.")
    if first.too_few_units:
        page.add("p", f"These intervals are too narrow: they draw on fewer than {FEWEST_UNITS} source utterances.")
    rows = []
    for name, errors in results.items():
        kinds = [str(count) for count in errors.counts[:, :3].sum(axis=0)]
        rows.append([name, errors.spelt(), *kinds, "" if errors is first else errors.compare(first).spelt()])
    page.table(["Method", "WER %", "Insertions", "Deletions", "Substitutions", f"Against {first_name}"], rows)


def add_conditions(page: Page, results: Mapping[str, Errors], noises: Sequence[str], snrs: Sequence[float]) -> None:
    """`noises` and `snrs` have an entry for each utterance. An SNR is infinite for clean speech, and NaN if unknown."""
    noise, snr = np.array(noises, object), np.array(snrs)
    levels = sorted(set(snr[~np.isnan(snr)]), reverse=True)
    labels = ["clean" if np.isinf(level) else f"{level:g} dB" for level in levels]
    page.add("h2", "By noise and SNR")
    if len(levels) > 1:
        curves = {name: [errors.select(snr == level).wer for level in levels] for name, errors in results.items()}
        page.picture(error_curves(labels, curves), "WER against SNR, with a curve for each method")
    columns = [*(snr == level for level in levels), np.ones(len(snr), bool)]
    groups = [*((name, noise == name) for name in sorted(set(noises))), ("all", columns[-1])]
    for method, errors in results.items():
        page.add("h3", method)
        rows = (
            [name, *(f"{errors.select(row & column).wer:.1f}" if (row & column).any() else "" for column in columns)]
            for name, row in groups
        )
        page.table(["Noise", *labels, "all"], rows)
