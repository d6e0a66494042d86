"""The programs of the recipes in egs/, on small made-up corpora. None of these tests needs Kaldi or a network."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from support import load, save

from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_map, read_word_table

EGS = Path(__file__).resolve().parents[2] / "egs"
NOISES = ("babble", "street", "train", "rain", "restaurant", "traffic", "kitchen", "boat")
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@pytest.fixture
def program(here, monkeypatch, capsys):
    """Runs a recipe's Python program, and returns what it printed, or with `fails` its error."""

    def run(path, *arguments, fails=False):
        spec = importlib.util.spec_from_file_location("egs_program", EGS / path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        spec.loader.exec_module(module)
        if fails:
            with pytest.raises(SystemExit) as stop:
                module.main()
            return stop.value.code
        module.main()
        return capsys.readouterr().out

    return run


def write(path, content, rate=16000):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        Path(path).write_text(content)
    else:
        soundfile.write(path, content, rate)


def write_table(path, rows):
    write(path, "".join(f"{key} {value}\n" for key, value in rows.items()))


def tone(hertz, seconds, rate=16000):
    return 0.2 * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)))


def samples_of(data):
    return {key: audio.samples[:, 0] for key, audio in load(f"scp:{data}/wav.scp", AUDIO).items()}


def write_noises():
    for seed, name in enumerate(NOISES):
        write(f"recordings/noises/{name}.wav", np.random.default_rng(seed).normal(0, 0.1, 48000))


class TestSources:
    @pytest.fixture
    def listing(self, here):
        """A repository at host/someone/sounds, and a list that names two of its files."""
        if not shutil.which("git"):
            pytest.skip("needs git")
        repository = "host/someone/sounds"
        write(f"{repository}/a hum.flac", np.column_stack([tone(1000, 1, 44100), np.zeros(44100)]), 44100)
        room = np.zeros((48000, 2))
        room[[900, 1000, 30], [0, 0, 1]] = 0.5, 0.2, 0.6
        write(f"{repository}/room (1).wav", room)
        write(f"{repository}/unwanted.wav", tone(300, 1))
        git = ["git", "-C", repository, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
        for command in ("init -q", "add .", "commit -q -m Sounds"):
            subprocess.run(git + command.split(), check=True)
        commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
        listing = {
            "commits": {"someone/sounds": commit},
            "noises": [{"repository": "someone/sounds", "credit": "A hum", "paths": {"hum": "a hum.flac"}}],
            "rooms": [{"repository": "someone/sounds", "credit": "A room", "paths": {"hall": "room (1).wav"}}],
        }
        write("list.yaml", yaml.dump(listing))
        return ["common/get_sources.py", "--list=list.yaml", f"--url=file://{here}/host"]

    def test_fetching_and_a_local_copy_give_the_same(self, program, listing):
        program(*listing, "--sources=host/someone", "local", "noises", "rooms")
        assert not Path("downloads").exists()
        program(*listing, "fetched", "noises", "rooms")
        assert not Path("downloads/sounds/unwanted.wav").exists()
        for name in ("noises/hum.wav", "rooms/hall.wav", "CREDITS"):
            assert Path("local", name).read_bytes() == Path("fetched", name).read_bytes()
        hum, rate = soundfile.read("local/noises/hum.wav")
        assert (rate, hum.shape, np.abs(np.fft.rfft(hum)).argmax()) == (16000, (16000,), 1000)
        room = soundfile.read("local/rooms/hall.wav")[0]
        assert (len(room), np.flatnonzero(room).tolist()) == (16000, [16, 116])
        assert "A hum. From github.com/someone/sounds" in Path("local/CREDITS").read_text()

    def test_a_failed_fetch_goes_on_and_a_finished_one_is_kept(self, program, listing):
        os.rename("host", "away")
        assert "--sources" in program(*listing, "out", "noises", fails=True)
        os.rename("away", "host")
        program(*listing, "out", "noises")
        shutil.rmtree("host")
        shutil.rmtree("out")
        program(*listing, "out", "noises")
        assert Path("out/noises/hum.wav").exists()

    def test_a_faulty_local_copy_is_named_and_nothing_is_fetched(self, program, listing):
        assert "'mine/sounds/a hum.flac' is missing" in program(*listing, "--sources=mine", "out", "noises", fails=True)
        write("mine/sounds/a hum.flac", "version https://git-lfs.github.com/spec/v1\n")
        assert "a hum.flac' cannot be read" in program(*listing, "--sources=mine", "out", "noises", fails=True)
        assert not Path("downloads").exists()


class TestDigits:
    @pytest.fixture
    def data(self, program):
        """Each word is a tone of its own, so the audio shows what is said. Talker 3 is tested, and 10 is dev."""
        rng = np.random.default_rng(0)
        for talker in (1, 3, 10):
            for digit, word in enumerate(WORDS):
                for take in (1, 2):
                    samples = np.pad(tone(500 + 250 * digit, 0.3), 5600) + rng.normal(0, 1e-4, 16000)
                    write(f"recordings/digits/{word}/{talker:08}_NO_{take:02}.wav", samples)
        write_noises()
        program("digits/local/prepare.py", "recordings", "data")

    def test_strings_say_their_text_between_quiet_edges(self, data):
        text = read_word_table("data/test/text")
        clean = {key: samples for key, samples in samples_of("data/test").items() if key.endswith("clean")}
        assert sorted(word for key in clean for word in text[key]) == sorted(2 * WORDS)
        for key, samples in clean.items():
            frames = samples.reshape(-1, 80)
            loud = np.abs(frames).max(axis=1) > 1000
            starts = np.flatnonzero(loud[1:] & ~loud[:-1])
            peaks = [np.abs(np.fft.rfft(frames[start + 5 : start + 25].ravel(), 8000)).argmax() for start in starts]
            assert [WORDS[round((peak - 500) / 250)] for peak in peaks] == text[key]
            assert not loud[:22].any() and not loud[-22:].any()

    def test_noise_is_at_the_snr_of_the_key(self, data):
        audio = samples_of("data/test")
        noisy = [key for key in audio if re.search(r"-[AB]-N\d-\d+$", key)]
        assert len({key.split("-", 2)[2] for key in noisy}) == 2 * 4 * 5
        for key in noisy:
            talker, string, _, noise, snr = key.split("-")
            speech = audio[f"{talker}-{string}-A-{noise}-clean"]
            frames = speech.reshape(-1, 80)
            active = frames[np.abs(frames).max(axis=1) > 1000]
            assert decibels(active) - decibels(audio[key] - speech) == pytest.approx(int(snr), abs=0.6)

    def test_set_c_has_a_rising_channel(self, data):
        def tilt(test_set):
            edges = [x[:1600] for key, x in samples_of("data/test").items() if f"-{test_set}-N1-00" in key]
            spectrum = np.abs(np.fft.rfft(edges))
            return decibels(spectrum[:, 560:640]) - decibels(spectrum[:, 80:160])

        assert tilt("C") - tilt("A") == pytest.approx(8, abs=2)

    def test_training_is_stereo_by_other_talkers_and_the_same_every_time(self, data, program):
        clean, multi = samples_of("data/clean"), samples_of("data/multi")
        assert [(key, len(x)) for key, x in clean.items()] == [(key, len(x)) for key, x in multi.items()]
        assert sum(np.array_equal(clean[key], multi[key]) for key in clean) == -(-len(clean) // 5)
        talkers = [{key[:3] for key in read_word_table(f"data/{name}/text")} for name in ("clean", "dev", "test")]
        assert talkers == [{"t01"}, {"t10"}, {"t03"}]
        program("digits/local/prepare.py", "recordings", "again")
        assert all(np.array_equal(x, multi[key]) for key, x in samples_of("again/multi").items())

    def test_a_damaged_take_is_named(self, data, program):
        write("recordings/digits/six/00000001_NO_02.wav", "")
        assert "six/00000001_NO_02.wav" in program("digits/local/prepare.py", "recordings", "data", fails=True)


class TestTables:
    @pytest.fixture
    def table(self, program):
        """400 strings of one word in five copies each. `base` has half of the strings wrong, and `new` a quarter."""
        sources = {f"s{string}-{copy}": string for string in range(400) for copy in range(5)}
        write_table("data/text", dict.fromkeys(sources, "one"))
        write_table("data/utt2source", sources)
        write_table("hyp/base", {key: "two" if string % 2 else "one" for key, string in sources.items()})
        write_table("hyp/new", {key: "one" for key, string in sources.items() if string % 4 != 1})
        rows = [
            {"label": "old", "paper": [20, 10], "systems": ["base"]},
            {"label": "a|b", "paper": [5, 11], "systems": ["new"]},
        ]
        parts = {"all": ".", "few": "^s[0-4]-0$"}
        table = {"title": "T", "note": "N", "heading": "Set", "parts": parts, "columns": ["Ours"], "rows": rows}
        write("tables.yaml", yaml.dump([table], sort_keys=False))

        def numbers():
            lines = program("common/tables.py", "tables.yaml", "data", "hyp").splitlines()[6:]
            assert r"| a\|b |" in lines[1]
            return [[float(number) for number in re.findall(r"-?[\d.]+", line)] for line in lines]

        return numbers

    def test_figures_and_intervals_are_the_binomial_ones(self, table):
        base, new, few_base, few_new = table()
        margin = 196 * np.sqrt(0.25 / 400)
        assert base == pytest.approx([20, 50, 50 - margin, 50 + margin], abs=0.4)
        assert new[:3] == [5, 75, 25]
        # Pairing leaves only the chance that an error of the baseline is mended: a half of 200.
        margin = 196 * np.sqrt(0.25 / 200)
        assert new[5:] == pytest.approx([50, 50 - margin, 50 + margin], abs=1)
        assert (few_base[:2], few_new[:3]) == ([10, 40], [11, -10, 20])

    def test_without_sources_each_utterance_is_drawn_alone(self, table):
        os.unlink("data/utt2source")
        assert table()[0][3] == pytest.approx(50 + 196 * np.sqrt(0.25 / 2000), abs=0.2)

    def test_missing_and_stale_hypotheses_are_named(self, table, program):
        write("hyp/new", "other one\n")
        assert "'hyp/new' has keys" in program("common/tables.py", "tables.yaml", "data", "hyp", fails=True)
        os.unlink("hyp/new")
        assert "'hyp/new' is missing" in program("common/tables.py", "tables.yaml", "data", "hyp", fails=True)

    def test_the_protocol_decodes_just_the_systems_of_its_tables(self, program):
        """No command is run, and each decode gives the reference."""
        keys = [f"t-0-{s}-N{n}-{snr}" for s in "ABC" for n in "12" for snr in ("clean", 20, 15, 10, "05", "00")]
        for file in ("text", "feats.scp"):
            write_table(f"data/test/{file}", dict.fromkeys(keys, "one"))
        for script in ("utils/filter_scp.pl", "utils/utt2spk_to_spk2utt.pl"):
            write(script, "#!/bin/sh\n")
            os.chmod(script, 0o755)
        script = """
            . "$0/common/papers.sh"
            share_graph() { :; }; rm() { :; }
            vts() { if [ "$2" = decode ]; then cp data/test/text "${!#}"; fi; }
            stage=3 stop_stage=7 test_set=test lsi_iters=1
            run_papers
        """
        subprocess.run(["bash", "-euc", script, EGS], check=True)
        tables = yaml.safe_load((EGS / "common/papers.yaml").read_text())
        named = {system for table in tables for row in table["rows"] for system in row["systems"] if system}
        assert set(os.listdir("exp/test/hyp")) == named
        printed = program("common/tables.py", EGS / "common/papers.yaml", "data/test", "exp/test/hyp")
        assert "| FVTS-0 | 11.39 | 70% | 0.0 (0.0 to 0.0) |" in printed


def test_aurora2_gets_the_keys_of_the_protocol(here):
    folders = ["train/clean", "train/multi/N1_SNR5", "testa/clean2", "testa/N1_SNR5", "testb/N1_SNR5", "testc/N2_SNR20"]
    for folder in folders:
        write(f"corpus/{folder}/FAK_3ZA.08", "")
    prepare = '"$0/prepare.sh" corpus && "$0/prepare_papers.sh"'
    subprocess.run(["bash", "-c", prepare, EGS / "aurora2/local"], check=True)
    assert read_word_table("data/multi/text") == {"FAK-3ZA": ["three", "zero"]}
    lines = Path("data/test/wav.scp").read_text().splitlines()
    assert {line.split()[0]: re.search(r"corpus/(.*)/FAK", line)[1] for line in lines} == {
        "FAK-3ZA-A-N1-05": "testa/N1_SNR5",
        "FAK-3ZA-A-N2-clean": "testa/clean2",
        "FAK-3ZA-B-N1-05": "testb/N1_SNR5",
        "FAK-3ZA-C-N2-20": "testc/N2_SNR20",
    }
    write("corpus/train/clean/MAH_1B.08", "")
    failed = subprocess.run(["bash", "-c", prepare, EGS / "aurora2/local"], capture_output=True, text=True)
    assert failed.returncode and "train/multi must have each file" in failed.stderr


class TestLibriSpeech:
    def test_noisy_and_reverberant_sets(self, program):
        keys = [f"{talker}-5-{number:04}" for talker in (19, 1988) for number in range(7)]
        speech = np.pad(tone(1000, 0.2), (0, 4800))
        write("speech.wav", speech)
        write_table("stock/wav.scp", dict.fromkeys(keys, "cat speech.wav |"))
        write_table("stock/text", {key: f"WORD {key}" for key in keys})
        write("mfcc.conf", "--use-energy=false\n")
        write_noises()
        echo = np.zeros(4000)
        echo[[16, 3216]] = 0.8, 0.4
        for room in ("bedroom", "colonial", "hotel", "ranch"):
            write(f"recordings/rooms/{room}.wav", echo)
        arguments = ["mini_librispeech/local/make_sets.py", "stock", "recordings", "mfcc.conf", "data/dev"]
        program(*arguments)

        speech *= 32768
        conditions = read_map("data/dev_noisy/utt2env")
        assert len(set(conditions.values())) == 4
        for key, samples in samples_of("data/dev_noisy").items():
            snr = decibels(speech[:3200]) - decibels(samples - speech)
            assert snr == pytest.approx(int(conditions[key][-2:]), abs=0.3)
        expected = (speech + 0.5 * np.roll(speech, 3200)) / np.sqrt(1.25)
        for samples in samples_of("data/dev_room").values():
            assert decibels(expected[:6400]) - decibels(samples - expected) == pytest.approx(20, abs=0.3)
        for name in ("noisy", "room"):
            assert [len(keys) for keys in read_word_table(f"data/dev_{name}/spk2utt").values()] == [6, 1, 6, 1]
            assert all(key.endswith(words[1]) for key, words in read_word_table(f"data/dev_{name}/text").items())

        write("speech.wav", tone(1000, 1), 8000)
        assert "key 19-5-0000: it must be 16 kHz" in program(*arguments, fails=True)

    def test_no_utterance_is_both_adapted_on_and_tested(self, program):
        keys = [f"{talker}-5-{number}" for talker, count in ((19, 9), (20, 3)) for number in range(count)]
        write_table("data/text", dict.fromkeys(keys, "WORD"))
        save("ark:ali.ark", {key: np.ones(1000, np.int32) for key in keys[1:]}, INTEGERS)
        arguments = ["mini_librispeech/local/split_talkers.py", "data", "ark:ali.ark", "out"]
        program(*arguments, 20, 50)
        small, large = (read_word_table(f"out/spk2utt.{seconds}") for seconds in (20, 50))
        assert list(small) == list(large) == ["19"]
        assert (len(small["19"]), len(large["19"])) == (2, 5)
        assert set(small["19"]) < set(large["19"]) and keys[0] not in large["19"]
        assert read_map("out/utt2talker") == dict.fromkeys(set(keys[:9]) - set(large["19"]), "19")
        assert "over 500 seconds" in program(*arguments, 500, fails=True)
