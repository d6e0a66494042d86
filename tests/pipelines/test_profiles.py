"""Speakers' profiles: enrolment, their use, and their file."""

import dataclasses
import io
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from record_outputs import DENOISER, FIXTURES
from support import assert_same_tables, load, save, wer

from kaldi_vts import Recogniser, SpeakerProfile
from kaldi_vts.errors import FormatError, KaldiVtsError, UsageError, UtteranceError
from kaldi_vts.features.pipeline import SpliceOptions, splice
from kaldi_vts.io.objects import INTEGERS, read_object, write_object
from kaldi_vts.io.reader import Reader
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.methods.adaptation import _voice
from kaldi_vts.models._profile import PROFILE, summed
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.system import load_system

ANNA = "synthetic_f3"
BEN = "synthetic_m6"
STORED = FIXTURES / "version1.profile"
MFCC = "--mfcc-config=mfcc.conf"


def of(speaker, table="noisy.ark"):
    return {key: matrix for key, matrix in load(f"ark:{table}").items() if key.startswith(speaker)}


def recogniser(model="model", **options):
    return Recogniser(model, f"{model}/graph", mfcc_config="mfcc.conf", **options)


def parsed(data):
    return PROFILE.load(Reader(io.BytesIO(data), "the test"))


def frame_accuracy(likelihoods, alignments, model):
    """The share of the frames of speech whose likeliest pdf is the aligned one."""
    system = load_system(model)
    truth = system.transitions.pdf_of[np.concatenate([alignments[key] for key in likelihoods])]
    likeliest = np.concatenate(list(likelihoods.values())).argmax(axis=1)
    return np.mean((likeliest == truth)[~np.isin(truth, system.silence_pdfs)])


@pytest.fixture
def two_speakers(sat):
    save("ark:two.ark", of(ANNA) | of(BEN))


@pytest.mark.parametrize("model", ["model", "sat"])
def test_a_voice_that_was_enrolled_helps_other_utterances_one_at_a_time(sat, cli, model):
    """The speaker's cepstra are warped, so that the model is far from the voice."""
    warp = np.eye(13) + 0.7 * np.eye(13, k=1) * (np.arange(13) > 1) - 0.7 * np.eye(13, k=-1) * (np.arange(13) > 0)
    noisy = of(ANNA)
    centre = np.concatenate(list(of(ANNA, "clean.ark").values())).mean(axis=0)
    keys = list(noisy)

    def warped(keys):
        return {key: ((noisy[key] - centre) @ warp + centre).astype(np.float32) for key in keys}

    save("ark:enrolment.ark", warped(keys[:6]))
    save("ark:later.ark", warped(keys[6:]))
    save("ark:anna.ark", of(ANNA, "clean.ark"))
    cli(f"align {MFCC} --method=none --utt2spk=utt2spk {model} {model}/graph ark:anna.ark text ark:truth.ark")
    cli(f"enrol {MFCC} --utt2spk=utt2spk {model} {model}/graph ark:enrolment.ark ark:profiles.ark")
    fits = []
    for options in ("", "--profiles=ark:profiles.ark --utt2transform=utt2spk"):
        cli(f"compute-likes {MFCC} {options} {model} ark:later.ark ark:likes.ark")
        fits.append(frame_accuracy(load("ark:likes.ark"), load("ark:truth.ark", INTEGERS), model))
    assert fits[1] > fits[0] + 0.05


def test_decode_takes_each_speakers_profile_on_any_number_of_threads(two_speakers, cli):
    usual = f"{MFCC} --utt2spk=utt2spk sat sat/graph ark:two.ark"
    cli(f"enrol {usual} ark,scp:profiles.ark,profiles.scp")
    cli(f"enrol --num-threads=2 {usual} ark:again.ark")
    assert Path("again.ark").read_bytes() == Path("profiles.ark").read_bytes()
    places = read_word_table("profiles.scp")
    assert list(places) == [ANNA, BEN]
    assert SpeakerProfile.load(places[BEN][0]).num_frames == sum(map(len, of(BEN).values()))

    log = cli(f"decode --profiles=scp:profiles.scp --verbose=1 {usual} one.txt").log
    assert log.count("the profile gains") == 2
    assert "is not used" not in log
    cli(f"decode --profiles=ark:profiles.ark --num-threads=2 {usual} two.txt")
    assert Path("one.txt").read_text() == Path("two.txt").read_text()
    lines = Path("text").read_text().splitlines(keepends=True)
    Path("truth").write_text("".join(line for line in lines if line.startswith((ANNA, BEN))))
    assert wer("one.txt", "truth") < 5
    aligning = f"align --profiles=ark:profiles.ark --verbose=1 {usual.replace('sat/graph', 'sat_lang')} text ark:out"
    assert cli(aligning).log.count("the profile gains") == 2


@pytest.mark.parametrize("model", ["model", "sat"])
def test_a_speaker_without_a_profile_or_with_anothers_is_adapted_to_as_usual(two_speakers, cli, model):
    save("ark:ben.ark", of(BEN))
    profile = recogniser(model).enrol(of(ANNA))
    profile.save("anna.profile")
    save("ark:profiles.ark", {ANNA: profile}, PROFILE)
    usual = f"{MFCC} --utt2spk=utt2spk {model} ark:ben.ark"
    cli(f"compute-likes {usual} ark:usual.ark")
    assert f"nothing for {BEN}" in cli(f"compute-likes --profiles=ark:profiles.ark {usual} ark:absent.ark").log
    assert "is not used" in cli(f"compute-likes --profiles=anna.profile {usual} ark:wrong.ark").log
    for name in ("absent", "wrong"):
        assert_same_tables(load(f"ark:{name}.ark"), load("ark:usual.ark"))


def test_python_and_the_command_agree_with_transcripts_and_when_adding(digits, cli):
    utterances = list(of(ANNA).items())
    first = dict(utterances[:6])
    second = dict(utterances[6:])
    text = {key: " ".join(words) for key, words in read_word_table("text").items()}
    own = recogniser()
    earlier = own.enrol(first, text=text)
    later = own.enrol(second, profile=earlier)
    assert later.num_frames == sum(len(matrix) for _, matrix in utterances) > earlier.num_frames

    save("ark:first.ark", first | of(BEN))
    save("ark:second.ark", second)
    usual = f"{MFCC} --utt2spk=utt2spk model model/graph"
    cli(f"enrol --text=text {usual} ark:first.ark ark:earlier.ark")
    cli(f"enrol --profiles=ark:earlier.ark {usual} ark:second.ark ark,t:later.txt")
    written = load("ark:later.txt", PROFILE)
    assert PROFILE.dump(written[BEN]) == PROFILE.dump(load("ark:earlier.ark", PROFILE)[BEN])
    np.testing.assert_array_equal(written[ANNA]._residuals, later._residuals)
    np.testing.assert_array_equal(written[ANNA]._scatter, later._scatter)

    key, matrix = utterances[0]
    assert own.recognise(matrix, profile=pickle.loads(pickle.dumps(later))).text == text[key]
    with_table = recogniser(profiles={key: later}).likelihoods({key: matrix})[key]
    assert not np.allclose(with_table, own.likelihoods(matrix), atol=1)


def test_a_recogniser_derives_a_voice_once_for_all_its_calls(digits, monkeypatch):
    derived = []
    derive = _voice.Voice.of
    monkeypatch.setattr(_voice.Voice, "of", lambda *given, **named: derived.append(1) or derive(*given, **named))
    own = recogniser()
    profile = SpeakerProfile.load(STORED)
    for matrix in list(of(ANNA).values())[:3]:
        own.recognise(matrix, profile=profile)
    assert len(derived) == 1


def test_the_transcripts_decide_which_gaussians_are_adapted(digits):
    utterances = of(ANNA)
    ones = {key: " ".join("one" for _ in words) for key, words in read_word_table("text").items()}
    own = recogniser()
    assert len(own.enrol(utterances, text=ones)._gaussians) < len(own.enrol(utterances)._gaussians) / 2


def test_a_profile_holds_through_another_microphone(digits, cli):
    utterances = of("synthetic_m3")
    recogniser().enrol(utterances).save("profile")
    tilt = np.float32([3, 12, -10, 8, -8, 6, -6, 5, -5, 4, -4, 3, -3])
    save("ark:same.ark", utterances)
    save("ark:tilted.ark", {key: matrix + tilt for key, matrix in utterances.items()})
    for name in ("same", "tilted"):
        log = cli(f"compute-likes {MFCC} --utt2spk=utt2spk --profiles=profile model ark:{name}.ark ark:{name}").log
        assert "is not used" not in log
    same, tilted = (np.concatenate(list(load(f"ark:{name}").values())) for name in ("same", "tilted"))
    assert np.mean(same.argmax(axis=1) == tilted.argmax(axis=1)) > 0.85


@pytest.mark.parametrize("source", ["ark:silence.ark", f"{DENOISER} noisy"])
def test_profiles_go_with_digital_silence_and_with_a_denoiser(recorded_inputs, cli, tmp_path, source):
    *options, data = source.rsplit(" ", 1)
    usual = f"{MFCC} {' '.join(options)} --utt2spk=utt2spk sat sat/graph {data}"
    cli(f"enrol {usual} ark:{tmp_path}/profiles.ark")
    cli(f"decode {usual} {tmp_path}/usual.txt")
    log = cli(f"decode --verbose=1 --profiles=ark:{tmp_path}/profiles.ark {usual} {tmp_path}/out.txt").log
    assert f"{ANNA}: the profile gains" in log
    assert f"does little for {ANNA}" not in log
    assert wer(f"{tmp_path}/out.txt", f"{tmp_path}/usual.txt") < 10


def test_a_long_recording_is_enrolled_piece_by_piece(digits):
    long = np.concatenate(list(of(ANNA).values()))
    profile = recogniser(cut_above=5).enrol(long)
    assert 0.8 * len(long) < profile.num_frames <= len(long)


def test_what_cannot_be_enrolled_or_cannot_use_a_profile_is_refused(digits, cli):
    key, matrix = next(iter(of(ANNA).items()))
    own = recogniser()
    with pytest.raises(UtteranceError, match="a profile needs 3"):
        own.enrol(matrix[:150])
    with pytest.raises(UsageError, match="as a string of words"):
        own.enrol({key: matrix}, text={key: ["one"]})
    with pytest.raises(UsageError, match=r"SpeakerProfile\.load"):
        own.recognise(matrix, profile="anna.profile")
    shutil.copy(STORED, "anna.profile")
    for line, remedy in (
        ("decode --method=fvts --profiles=anna.profile model model/graph ark:noisy.ark out", "drop --method"),
        ("enrol --method=jac model model/graph ark:noisy.ark ark:out", "drop --method"),
        ("enrol --profiles=anna.profile model model/graph ark:noisy.ark ark:out", "give a table"),
        ("adapt-model --profiles=anna.profile model ark:noisy.ark ark:out", "use compute-likes"),
    ):
        assert remedy in cli(f"{line} {MFCC}", status=1).log
        assert not Path("out").exists()


def test_another_model_refuses_a_profile_but_a_copy_in_text_takes_it(sat):
    profile = SpeakerProfile.load(STORED)
    matrix = next(iter(of(ANNA).values()))
    model = read_object("model/final.mdl", MODEL)
    for name, means in (("copy", model.gmm.means), ("retrained", model.gmm.means + 0.05)):
        shutil.copytree("model", name)
        other = dataclasses.replace(model, gmm=dataclasses.replace(model.gmm, means=means))
        write_object(f"{name}/final.mdl", MODEL, other, binary=False)
    assert recogniser("copy").recognise(matrix, profile=profile).words
    for name in ("retrained", "sat"):
        with pytest.raises(KaldiVtsError, match=f"made for '.*final.mdl', and '{name}/final.mdl' is another model"):
            recogniser(name).recognise(matrix, profile=profile)


def test_the_stored_profile_of_version_1_opens_whole_and_still_fits_its_speaker(digits, cli):
    profile = SpeakerProfile.load(STORED)
    assert PROFILE.dump(profile) == STORED.read_bytes()
    assert PROFILE.dump(parsed(PROFILE.dump(profile, binary=False))) == STORED.read_bytes()
    save("ark:anna.ark", of(ANNA))
    options = f"{MFCC} --verbose=1 --utt2spk=utt2spk --profiles={STORED}"
    log = cli(f"decode {options} model model/graph ark:anna.ark out").log
    assert "the profile gains" in log
    assert "is not used" not in log


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(FormatError, match=r"version 2.*upgrade"):
        parsed(STORED.read_bytes().replace(b"<Version> \4\1", b"<Version> \4\2"))


@pytest.mark.parametrize("binary", [True, False])
def test_a_damaged_profile_is_refused(binary):
    profile = SpeakerProfile.load(STORED)
    whole = PROFILE.dump(profile, binary)
    rng = np.random.default_rng(0)
    tokens = np.flatnonzero(np.frombuffer(whole, "u1") == ord("<"))[:40]
    refused = 0
    trials = 300 if binary else 40
    for trial in range(trials):
        place = int(rng.integers(len(whole)) if trial % 2 else rng.choice(tokens) + rng.integers(30)) % len(whole)
        rest = [b"", whole[place + 5 :], bytes([whole[place] ^ 1 << int(rng.integers(8))]) + whole[place + 1 :]]
        try:
            found = parsed(whole[:place] + rest[trial % 3])
        except FormatError:
            refused += 1
        else:  # only the model's name, or a digit too small to count, was hit
            assert PROFILE.dump(dataclasses.replace(found, _model=profile._model)) == STORED.read_bytes()
    assert refused > 0.7 * trials


def test_impossible_sizes_are_refused_even_under_a_right_checksum():
    profile = SpeakerProfile.load(STORED)
    for change in (
        {"_gaussians": profile._gaussians + 10**6},
        {"_gaussians": profile._gaussians[::-1]},
        {"_scatter": profile._scatter[13:, 13:]},
        {"_residuals": profile._residuals[1:]},
        {"_channel": 0 * profile._channel},
        {"_fmllr_linear": np.nan * profile._fmllr_linear},
    ):
        with pytest.raises(FormatError, match="impossible"):
            parsed(PROFILE.dump(dataclasses.replace(profile, **change)))


def test_the_typical_windows_have_the_moments_of_all_the_frames_of_both_sessions():
    rng = np.random.default_rng(1)
    sessions = [np.cumsum(rng.normal(size=(count, 13)), axis=0) / 5 + 3 for count in (400, 700)]
    stored = SpeakerProfile.load(STORED)
    profiles = [dataclasses.replace(stored, _scatter=_voice.window_scatter([one], 2)) for one in sessions]
    windows = _voice._typical_windows(summed(*profiles), 2).reshape(-1, 65)
    frames = np.concatenate([splice(one, SpliceOptions(2, 2)) for one in sessions])
    np.testing.assert_allclose(windows.mean(axis=0), frames.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(np.cov(windows.T, bias=True), np.cov(frames.T, bias=True), atol=1e-3)


def test_the_means_move_by_a_known_transform_and_a_known_offset(digits):
    gmm = load_system("model").gmm
    rng = np.random.default_rng(2)
    moved = gmm.means + gmm.means @ rng.normal(0, 0.02, (39, 39))
    moved += rng.normal(0, 0.2, (gmm.num_pdfs, 39))[gmm.pdf_of_gaussian]
    counts = np.full((gmm.num_gaussians, 1), 1e4)
    profile = dataclasses.replace(
        SpeakerProfile.load(STORED),
        _gaussians=np.arange(gmm.num_gaussians),
        _residuals=np.hstack([counts * (moved - gmm.means), counts]),
    )
    error = _voice._adapted_means(gmm, profile)[0].means - moved
    assert error.std() < 0.1 < (gmm.means - moved).std() / 3
