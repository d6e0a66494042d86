"""From a transcript as people type it to the words of a dictionary, in the manner of the Montreal Forced Aligner."""

import re
import unicodedata
from collections.abc import Container, Iterator
from typing import NamedTuple

_APOSTROPHES = re.compile("[\u2018\u2019]")
_INVISIBLE = re.compile("[\u00ad\u200e\u200f\u2060\u202a-\u202e]")  # soft hyphens and marks of direction
_BRACKETED = re.compile(r"[<\[{(][^<>\[\]{}()\n]{1,200}[>\]})]")
_CHUNK = re.compile(rf"[<\[{{(]*(?P<bracketed>{_BRACKETED.pattern})|[^\s<\[{{(]+")
_JOINERS = "-\u2010/"  # of the parts of a compound
_INSIDE_WORDS = "'_\u00b7\u05f3\u05f4\u200c\u200d" + _JOINERS  # with Catalan's dot, Hebrew's marks, Persian's joiners
_MAX_CLITIC_SPLIT = 200  # characters; anything longer is no word


class Token(NamedTuple):
    text: str
    attached: bool = False  # written as one with the token before, as the 's of john's


def fold(text: str) -> str:
    """The one spelling that transcripts and dictionaries are both brought to."""
    if text.isascii():
        return text.lower()
    lowered = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text.replace("\u200b", " "))).lower()
    return _APOSTROPHES.sub("'", lowered.replace("i\u0307", "i"))  # Turkish İ lowers to an i with a second dot


def is_bracketed(word: str) -> bool:
    """Such as [laughter] or <cutoff>: a note on a sound, not a word."""
    return bool(_BRACKETED.fullmatch(word))


def _is_punctuation(character: str) -> bool:
    category = unicodedata.category(character)
    return character not in _INSIDE_WORDS and (category[0] in "PS" or category == "Cc")


def _split_clitics(word: str, known: Container[str]) -> list[str]:
    """Takes known clitics, such as l' and 's, off the ends until what is left is known."""
    before: list[str] = []
    after: list[str] = []
    while word not in known and "'" in word[1:-1] and len(word) <= _MAX_CLITIC_SPLIT:
        first = word[: word.index("'", 1) + 1]
        last = word[word.rindex("'", 0, -1) :]
        if last in known and (word[: -len(last)] in known or first not in known):
            after.insert(0, last)
            word = word[: -len(last)]
        elif first in known:
            before.append(first)
            word = word[len(first) :]
        else:
            break
    return [*before, word, *after]


def _without_quotes(word: str, known: Container[str]) -> str:
    """An apostrophe at either end is a quotation mark, unless the dictionary has the word with it."""
    return next((form for form in (word, word.lstrip("'"), word.rstrip("'")) if form in known), word.strip("'"))


def _split_word(word: str, known: Container[str]) -> list[Token]:
    """A compound is split into its parts, and they from their clitics, if that gives any known word."""
    word = _without_quotes(word if word in known else word.strip(_JOINERS), known)
    if word in known:
        return [Token(word)]
    tokens = []
    for part in re.split(f"[{_JOINERS}]", word):
        pieces = _split_clitics(_without_quotes(part, known), known)
        tokens += [Token(piece, index > 0) for index, piece in enumerate(pieces) if piece]
    return tokens if any(token.text in known for token in tokens) else [Token(word)]


def _words_of(chunk: str, known: Container[str]) -> Iterator[Token]:
    """`chunk` has no spaces. Its punctuation is dropped, unless the dictionary has a word with it, such as a.m."""
    spaced = "".join(" " if _is_punctuation(character) else character for character in chunk)
    if not any(map(str.isalnum, spaced)):
        if chunk in known and chunk in ("&", "%", "+", "=", "@"):  # signs that are read aloud
            yield Token(chunk)
        return
    start = len(spaced) - len(spaced.lstrip())
    end = len(spaced.rstrip())
    for form in (chunk, chunk[start : end + 1], chunk[start:end]):
        if form in known:
            yield Token(form)
            return
    for word in spaced.replace("--", " ").split():
        if any(map(str.isalnum, word)):
            yield from _split_word(word, known)


def normalise(text: str, known: Container[str]) -> list[Token]:
    """The words of a transcript, in lower case and without punctuation. `known` has the dictionary's, folded.

    Whatever stands in brackets is one token, with underscores for its spaces.
    """
    tokens: list[Token] = []
    for chunk in _CHUNK.finditer(fold(text)):
        if chunk["bracketed"]:
            tokens.append(Token("_".join(chunk["bracketed"].split())))
        elif chunk[0].isalnum():
            tokens.append(Token(chunk[0]))
        else:
            tokens += _words_of(chunk[0], known)
    return tokens
