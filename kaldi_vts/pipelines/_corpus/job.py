"""One corpus, from finding its files to the tables that sum up its alignment."""

import contextlib
import os
from collections.abc import Iterator, Sequence

from ...errors import UsageError
from ...io import guard
from ...log import logger
from .aligner import AudioAligner
from .files import find_corpus
from .options import CorpusOptions
from .output import OutputFolder, Record
from .plan import PlannedFile, groups_of, unknown_words
from .run import CorpusRun
from .stamps import Stamps

_MAX_LOGGED = 10  # unknown words, or files that have no partner; the tables have them all
_PLACE = ("score", "file", "speaker", "start", "end")


class CorpusJob:
    """The aligner's config has the CorpusOptions too."""

    def __init__(self, corpus: str, out_dir: str, aligner: AudioAligner) -> None:
        if os.path.realpath(corpus) == os.path.realpath(out_dir):
            raise UsageError(
                f"'{out_dir}' is the corpus, where alignments would pass for transcripts; give a new folder"
            )
        self.output = OutputFolder(out_dir)
        self._aligner = aligner
        self._lexicon = aligner.lexicon
        self._options = options = aligner.config.get(CorpusOptions)
        self._corpus = find_corpus(corpus, out_dir, options.audio_directory, options.speaker_characters)
        self._files = [
            PlannedFile(file, [aligner.tokens(turn.text) for turn in file.turns]) for file in self._corpus.files
        ]
        self.stamps = Stamps(self.output, aligner.lexicon, aligner.fingerprint())
        self.groups = list(groups_of(self._files))

    def unfinished(self, files: Sequence[PlannedFile]) -> list[PlannedFile]:
        return [planned for planned in files if not self.stamps.is_finished(planned)]

    @contextlib.contextmanager
    def with_tables(self) -> Iterator[int]:
        """Around the aligning of the whole corpus. It keeps other runs out, and gives the descriptor of that lock."""
        with guard.locked(self.output.records) as lock:
            self._survey()
            yield lock
            self._write_tables()

    def _survey(self) -> None:
        """Tells the user, before the long work begins, what may be worth mending first."""
        problems = self._corpus.problems
        for name in list(problems)[:_MAX_LOGGED]:
            logger.warning(f"skipping {name}: {problems[name]}")
        for name in (name for name in problems if self.output.record(name).endings):
            self.output.save(name, {}, Record())
        unknown = unknown_words(self._files, self._lexicon)
        table = self.output.write_table("unknown_words.tsv", ("word", "count", "first_file"), unknown)
        total = sum(len(planned.words) for planned in self._files)
        speakers = {speaker for planned in self._files for speaker in planned.speakers}
        logger.info(f"{len(self._files)} recordings, with {total} words by {len(speakers)} speaker(s)")
        if unknown:
            shown = " ".join(word[:30] for word, _, _ in unknown[:_MAX_LOGGED])
            logger.warning(
                f"{sum(count for _, count, _ in unknown)} of the {total} words are not in '{self._lexicon.name}', and "
                f"get no phones of their own ({shown}); add those that '{table}' lists, and run this again"
            )

    def align(self) -> None:
        """The files of this job's share that are not finished."""
        run = CorpusRun(self.output, self.stamps, self._aligner)
        groups = self.groups[self._options.share]
        waiting = [files for files in map(self.unfinished, groups) if files]
        if finished := sum(map(len, groups)) - sum(map(len, waiting)):
            logger.info(f"{finished} recording(s) were aligned before, from the same inputs")
        for files in waiting:
            run.add_group(files)
        if waiting:
            run.run()

    def counts(self) -> tuple[int, int]:
        """The utterances of this job's share that have an alignment, and those that have none."""
        share = self.groups[self._options.share]
        records = [self.output.record(planned.file.name) for files in share for planned in files]
        unpaired = 0 if self._options.shard else len(self._corpus.problems)
        return sum(len(one.utterances) for one in records), sum(len(one.problems) for one in records) + unpaired

    def _write_tables(self) -> None:
        """Of the whole corpus, with what earlier runs and other jobs have done. The worst comes first."""
        utterances = []
        doubts = []
        problems = list(self._corpus.problems.items())
        for name in (planned.file.name for planned in self._files):
            record = self.output.record(name)
            utterances += [[score, name, *rest] for score, *rest in record.utterances]
            doubts += [[score, name, *rest] for score, *rest in record.doubts]
            problems += [(name, problem) for problem in record.problems]
        self.output.write_table("utterance_scores.tsv", _PLACE, sorted(utterances))
        table = self.output.write_table("doubtful_words.tsv", (*_PLACE, "kind", "word"), sorted(doubts))
        if doubts:
            logger.info(f"{len(doubts)} doubtful place(s) are listed in '{table}', the worst first")
        table = self.output.write_table("unaligned.tsv", ("file", "reason"), sorted(problems))
        if problems:
            logger.warning(f"{len(problems)} file(s) or utterance(s) have no alignment; '{table}' says why")
