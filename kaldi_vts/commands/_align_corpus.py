import contextlib
from collections.abc import Iterator

from ..pipelines._corpus.aligner import AudioAligner
from ..pipelines._corpus.job import CorpusJob
from ..pipelines._corpus.options import ALIGNING, CorpusOptions
from ..pipelines.jobs.batch import NothingDone
from .command import Call, Command

_OPTIONS = (*ALIGNING, CorpusOptions)


@contextlib.contextmanager
def open_corpus(call: Call, corpus: str, dictionary: str, model: str, out_dir: str) -> Iterator[CorpusJob]:
    """At the end, `call.batch` counts the job's utterances, with those of earlier runs."""
    with contextlib.ExitStack() as stack:
        job = CorpusJob(corpus, out_dir, AudioAligner(stack, model, dictionary, call._config(_OPTIONS)))
        yield job
    call.batch.done, call.batch.failed = job.counts()
    if not call.batch.done:
        raise NothingDone("no utterance could be aligned")


def run(call: Call, corpus: str, dictionary: str, model: str, out_dir: str) -> None:
    """Aligns a folder of recordings with their transcripts, and writes a TextGrid for each. It needs no Kaldi.

    The arguments are those of the Montreal Forced Aligner's `mfa align`. In CORPUS, each recording lies beside a .lab
    or .txt transcript, in a subfolder for each speaker, or beside a TextGrid with a tier for each speaker. DICTIONARY
    has a word and its phones on each line. MODEL is that aligner's zip, or a Kaldi model's folder with its tree and
    phones.txt.

    OUT_DIR mirrors CORPUS, and also gets unknown_words.tsv, doubtful_words.tsv, utterance_scores.tsv and unaligned.tsv.
    A second run aligns only the files that have changed, or whose words have changed in DICTIONARY.
    """
    with open_corpus(call, corpus, dictionary, model, out_dir) as job, contextlib.ExitStack() as stack:
        if not call.get(CorpusOptions).shard:
            stack.enter_context(job.with_tables())
        job.align()


COMMAND = Command(run, _OPTIONS)
