"""Aligning with true and faulty transcripts, on the built-in speech and the SAT fixture's first model."""

import csv
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from support import FIXTURES, load

from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding._alignment import search as search_module
from kaldi_vts.decoding._alignment.any_speech import AnySpeech
from kaldi_vts.decoding._alignment.doubts import DoubtTable
from kaldi_vts.decoding._alignment.edges import EdgeTuning
from kaldi_vts.decoding._alignment.lexicon import Lang
from kaldi_vts.decoding._alignment.options import AlignmentOptions
from kaldi_vts.decoding._alignment.searcher import TranscriptSearcher
from kaldi_vts.errors import UtteranceError
from kaldi_vts.features.pipeline import cmvn_stats
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.methods.gmm.scores import Scores, _Compensation
from kaldi_vts.methods.noise.silence import Gaps
from kaldi_vts.models._tree import tree_of
from kaldi_vts.models.system import load_system


@pytest.fixture(scope="module")
def speech(demo_output):
    """Twelve built-in utterances joined into one, with the times that each has alone."""
    system = load_system(str(FIXTURES / "sat/final.alimdl"))
    lang, tree = Lang(str(FIXTURES / "lang")), tree_of(system)
    texts, statics = read_word_table(f"{DATA}/text"), load(f"ark:{demo_output}/clean.ark")
    statics = dict(list(statics.items())[:12])
    features = []
    for _, keys in itertools.groupby(statics, lambda key: key.split("-")[0]):
        own = [statics[key] for key in keys]
        features += [system.pipeline(matrix, sum(map(cmvn_stats, own))) for matrix in own]

    def searcher(transcripts, **options):
        return TranscriptSearcher(system, tree, lang, transcripts, AlignmentOptions(**options))

    def scores(frames, wanted=lambda _: None):
        return Scores(len(frames), lambda part: system.gmm.log_likelihoods(frames[part], wanted(part)))

    def align(words, frames, **options):
        return searcher({"key": words}, **options).recognise("key", scores(frames))

    offsets = np.cumsum([0, *map(len, features)]) / 100
    alone = [align(texts[key], frames).words for key, frames in zip(statics, features, strict=True)]
    times = [(word.start + at, word.end + at) for words, at in zip(alone, offsets, strict=False) for word in words]
    words = [word for key in statics for word in texts[key]]
    return SimpleNamespace(
        system=system,
        searcher=searcher,
        scores=scores,
        align=align,
        utterances=features,
        frames=np.concatenate(features),
        words=words,
        times=np.array(times),
    )


def middles(words):
    return np.array([(word.start + word.end) / 2 for word in words])


def assert_in_place(words, times):
    assert ((times[:, 0] < middles(words)) & (middles(words) < times[:, 1])).all()


def kinds(result):
    return [(doubt.kind, doubt.position) for doubt in result.doubts]


def test_a_true_transcript_is_aligned_as_if_no_error_were_allowed(speech):
    result = speech.align(speech.words, speech.frames)
    forced = speech.align(speech.words, speech.frames, allow_errors=False)
    np.testing.assert_array_equal(result.alignment, forced.alignment)
    assert speech.system.transitions.allows(result.alignment)
    assert (result.text, result.positions) == (" ".join(speech.words), list(range(len(speech.words))))
    assert_in_place(result.words, speech.times)
    assert (result.doubts, result.score > 0.9) == ([], True)
    first = result.words[0]
    assert [phone.text for phone in result.phones if first.start <= phone.start < first.end] == ["W", "AH", "N"]
    assert (result.phones[0].start, result.phones[-1].end) == (0, len(speech.frames) / 100)


@pytest.mark.parametrize("missing", [range(7), range(20, 21), range(10, 22), range(-12, 0)])
def test_speech_that_the_transcript_lacks_is_marked_and_spoils_nothing(speech, missing):
    kept = np.delete(np.arange(len(speech.words)), missing)
    result = speech.align([speech.words[index] for index in kept], speech.frames)
    assert len(result.words) == len(kept)
    assert_in_place(result.words, speech.times[kept])
    assert {doubt.kind for doubt in result.doubts} == {"not-transcribed"}
    assert result.doubts[0].start == pytest.approx(speech.times[missing[0], 0], abs=0.2)
    assert result.doubts[-1].end == pytest.approx(speech.times[missing[-1], 1], abs=0.2)
    assert speech.system.transitions.allows(result.alignment)


@pytest.mark.parametrize(("place", "count"), [(0, 30), (22, 1), (22, 30), (None, 30)])
def test_words_that_were_not_said_are_marked_and_spoil_nothing(speech, place, count):
    place = len(speech.words) if place is None else place
    words = [*speech.words[:place], *["seven"] * count, *speech.words[place:]]
    assert "seven" not in speech.words[max(place - 1, 0) : place + 1]
    result = speech.align(words, speech.frames)
    assert kinds(result) == [("not-said", position) for position in range(place, place + count)]
    assert_in_place(result.words, speech.times)


def test_a_wrong_word_has_the_lowest_score_and_an_unknown_one_keeps_its_spelling(speech, here):
    words = speech.words.copy()
    words[10] = "six" if words[10] != "six" else "one"
    words[30] = "=unheard"
    result = speech.align(words, speech.frames)
    assert kinds(result) == [("poor-fit", 10), ("unknown", 30)]
    assert np.argmin([word.confidence for word in result.words]) == 10
    assert result.text == " ".join(words)
    assert_in_place(result.words, speech.times)

    table = DoubtTable()
    table.add("b", result, offset=100)
    table.add("a", speech.align([*speech.words[:4], "seven", "six", "seven"], speech.utterances[0]))
    table.write("doubts.tsv")
    with open("doubts.tsv") as lines:
        rows = list(csv.DictReader(lines, delimiter="\t"))
    expected = [("a", "not-said", "seven six seven"), ("b", "poor-fit", words[10]), ("b", "unknown", "'=unheard")]
    assert [(row["utterance"], row["kind"], row["text"]) for row in rows] == expected
    assert float(rows[1]["start"]) == pytest.approx(100 + result.words[10].start)


def test_an_unknown_word_whose_stand_in_was_never_trained_spoils_nothing(speech):
    words = ["one", "unheard", "eight", "three"]
    assert_in_place(speech.align(words, speech.utterances[0]).words, speech.times[:4])
    assert speech.align(words, speech.utterances[0], allow_errors=False).words[1].end < speech.times[1].mean()


def boundaries(speech, **compensation):
    """In frames, for an utterance whose words' edges fit the pauses beside them nearly as well as silence does."""
    frames, words = speech.utterances[1], speech.words[4:7]
    likelihoods = speech.scores(frames).whole()
    clean = speech.align(words, frames)
    pdfs = speech.system.transitions.pdf_of[clean.alignment]
    for word in clean.words:
        first, end = round(100 * word.start), round(100 * word.end)
        for edge, hidden in [(first, np.arange(first - 6, first)), (end - 1, np.arange(end, end + 6))]:
            likelihoods[hidden, pdfs[edge]] = likelihoods[hidden, pdfs[hidden]] - 3
    scores = Scores(len(frames), likelihoods.__getitem__, compensation=_Compensation(**compensation))
    result = speech.searcher({"key": words}).recognise("key", scores)
    assert speech.system.transitions.allows(result.alignment)
    assert len(result.alignment) == len(frames)
    speech_phones = [phone for phone in result.phones if phone.text != "SIL"]
    assert sum(one.end - one.start for one in speech_phones) == pytest.approx(
        sum(w.end - w.start for w in result.words)
    )
    return np.rint([[100 * word.start, 100 * word.end] for word in result.words])


def test_words_get_back_the_edges_that_noise_hides_and_lose_the_delay_of_a_room(speech, monkeypatch):
    """Each hidden frame costs 3 nats, and a noise that hides a third of the speech can pay 4."""
    monkeypatch.setattr(EdgeTuning, "durations", 1.0)
    plain = boundaries(speech)
    np.testing.assert_array_equal(boundaries(speech, noise=0.33) - plain, [[-1, 1]] * 3)
    np.testing.assert_array_equal(boundaries(speech, noise=0.2), plain)
    np.testing.assert_array_equal(boundaries(speech, noise=0.33, room=1), plain - 1)


def test_a_beam_that_is_too_narrow_is_widened(speech):
    frames = speech.utterances[0][:60]  # which ends within the second word
    narrow, wide = (speech.align(speech.words[:4], frames, allow_errors=False, beam=beam) for beam in (0.1, 1e3))
    np.testing.assert_array_equal(narrow.alignment, wide.alignment)


def test_what_cannot_be_aligned_says_why(speech):
    with pytest.raises(UtteranceError, match="too short for its transcript"):
        speech.align(speech.words, speech.frames[:50], allow_errors=False)
    with pytest.raises(UtteranceError, match="no transcript"):
        speech.searcher({}).recognise("key", speech.scores(speech.frames))


def test_later_passes_score_few_pdfs_and_find_the_same_path(speech):
    searcher, frames = speech.searcher({"key": speech.words}), speech.frames
    whole = slice(0, len(frames))
    before = searcher.wanted("key")(whole)
    guide = searcher.search("key", speech.scores(frames, searcher.wanted("key"))).alignment
    after = searcher.wanted("key")(whole)
    assert after.sum() < 0.9 * before.sum()
    assert after[np.arange(len(frames)), speech.system.transitions.pdf_of[guide]].all()
    likelihoods = np.where(after, speech.scores(frames).whole(), np.float32(-1e10))
    result = searcher.recognise("key", Scores(len(frames), likelihoods.__getitem__))
    np.testing.assert_array_equal(result.alignment, speech.align(speech.words, frames).alignment)


def test_likelihoods_that_are_too_many_to_keep_give_the_same_result(speech, monkeypatch):
    expected = speech.align(speech.words[5:], speech.frames)
    monkeypatch.setattr(search_module, "_KEPT_VALUES", 1000)
    assert speech.align(speech.words[5:], speech.frames).words == expected.words


def test_digital_silence_moves_the_times_after_it(speech):
    frames, words = speech.utterances[0], speech.words[:4]
    plain = speech.align(words, frames).words
    silent = np.insert(np.zeros(len(frames), bool), round(100 * plain[1].end), np.ones(200, bool))
    scores = speech.scores(frames).around(Gaps(silent, frames[:, 0]))
    result = speech.searcher({"key": words}).recognise("key", scores)
    assert len(result.alignment) == len(silent)
    np.testing.assert_allclose(middles(result.words) - middles(plain), [0, 0, 2, 2], atol=1e-6)


def test_a_long_transcript_is_followed_past_missing_and_extra_passages(speech):
    """Of five readings, the third has no text; and the text has 450 words that nobody reads."""
    count, duration = len(speech.words), len(speech.frames) / 100
    frames = np.concatenate([speech.frames, speech.frames, speech.frames[::-1], speech.frames, speech.frames])
    words = 3 * speech.words + ["seven"] * 450 + speech.words
    result = speech.align(words, frames)
    assert result.positions == [*range(3 * count), *range(3 * count + 450, len(words))]
    assert_in_place(result.words, np.concatenate([speech.times + duration * reading for reading in (0, 1, 3, 4)]))
    assert speech.system.transitions.allows(result.alignment)


def test_the_search_far_ahead_keeps_a_limited_number_of_states(speech, monkeypatch):
    """The first reading is backwards, so its words are sought far ahead."""
    best_path = search_module.TranscriptSearch._best_path
    limits = []

    def watched(self, graph, frames, beam, filler_fit, max_active=search_module.NO_LIMIT):
        if len(graph.unknown) > 200:
            limits.append(max_active)
        return best_path(self, graph, frames, beam, filler_fit, max_active)

    monkeypatch.setattr(search_module.TranscriptSearch, "_best_path", watched)
    speech.align(6 * speech.words, np.concatenate([speech.frames[::-1], speech.frames[::-1], *[speech.frames] * 6]))
    assert limits and max(limits) <= 10000


def test_a_recording_is_split_between_its_words(speech):
    searcher, frames = speech.searcher({"key": speech.words}), speech.frames
    edges = [0, *np.rint(100 * speech.times[[10, 30]].mean(axis=1)).astype(int).tolist(), len(frames)]
    cuts = [(f"piece{first}", first, end) for first, end in itertools.pairwise(edges)]
    moved = searcher.split("key", speech.scores(frames), cuts)
    assert [end for _, _, end in moved] == [*(first for _, first, _ in moved[1:]), len(frames)]
    pieces = [searcher.recognise(key, speech.scores(frames[first:end])) for key, first, end in moved]
    assert " ".join(piece.text for piece in pieces) == " ".join(speech.words)
    assert not any(piece.doubts for piece in pieces)


def test_any_speech_scores_as_the_best_path_through_its_loop(speech):
    loop = AnySpeech(speech.system, phone_cost=3.0)
    likelihoods = speech.scores(speech.utterances[1]).whole()
    begins = np.isfinite(loop._entries)
    moves = np.full((len(begins), len(begins)), -np.inf)
    moves[np.ix_(np.roll(begins, -1), begins)] = -3
    moves[np.flatnonzero(~begins) - 1, np.flatnonzero(~begins)] = 0
    np.fill_diagonal(moves, 0)
    totals, expected = np.zeros(len(begins)), []
    for row in likelihoods[:, loop.pdfs]:
        totals = (totals[:, None] + moves).max(axis=0) + row
        expected.append(totals.max())
    scores = loop.start()
    gains = np.concatenate([loop.advance(block, scores)[0] for block in np.split(likelihoods, [50])])
    np.testing.assert_allclose(np.cumsum(gains, dtype=float), expected, rtol=1e-5)
