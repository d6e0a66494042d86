"""What is to be aligned: each recording's words, and the groups that are adapted to together."""

import collections
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...decoding._alignment.lexicon import Lexicon
from ...decoding._alignment.normalisation import Token, is_bracketed
from .files import CorpusFile

_GROUP_WORDS = 1500  # about ten minutes of speech, after which adapting to more gains nothing


@dataclass(frozen=True, eq=False)
class PlannedFile:
    file: CorpusFile
    tokens: Sequence[Sequence[Token]]  # of each turn

    @property
    def words(self) -> list[str]:
        return [token.text for turn in self.tokens for token in turn]

    @property
    def speakers(self) -> list[str]:
        return sorted({turn.speaker for turn in self.file.turns})


def is_unknown(word: str, lexicon: Lexicon) -> bool:
    """A note in brackets does not count."""
    return word not in lexicon.pronunciations and not is_bracketed(word)


def unknown_words(files: Sequence[PlannedFile], lexicon: Lexicon) -> list[tuple[str, int, str]]:
    """Each word that the dictionary lacks, how often it comes, and the first file with it; the commonest first."""
    counts: collections.Counter[str] = collections.Counter()
    first_file: dict[str, str] = {}
    for planned in files:
        for word in planned.words:
            counts[word] += 1
            first_file.setdefault(word, planned.file.name)
    return [(word, count, first_file[word]) for word, count in counts.most_common() if is_unknown(word, lexicon)]


def groups_of(files: Sequence[PlannedFile]) -> Iterator[list[PlannedFile]]:
    """Files with the same speakers, in groups of about equal size. A group is the unit that jobs share out."""
    by_speakers = collections.defaultdict(list)
    for planned in files:
        by_speakers[tuple(planned.speakers)].append(planned)
    for _, alike in sorted(by_speakers.items()):
        sizes = [len(planned.words) for planned in alike]
        share = sum(sizes) / max(round(sum(sizes) / _GROUP_WORDS), 1) or 1
        groups = collections.defaultdict(list)
        before = 0
        for planned, size in zip(alike, sizes, strict=True):
            groups[before // share].append(planned)
            before += size
        yield from groups.values()
