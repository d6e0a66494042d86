"""The stages, batch and the recipes' data preparation, without Kaldi."""

import gzip
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CONFIG, DECODE, assert_same_tables, lda_model, load, make_data, save, wer

from kaldi_vts.features.pipeline import cmvn_stats
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines.data.directories import DataDir, split_speakers

ROOT = Path(__file__).resolve().parents[2]
ODD = "it's a $(touch hacked) & JOB, too"


def test_enhanced_data_is_the_same_for_any_jobs_paths_and_way_of_saving(stage, cli):
    stage("enhance_data", "--nj=1", "noisy", "model/final.mdl", "one")
    make_data(ODD)
    for table in ("text", "utt2spk", "feats.scp", "segments", "conf/mfcc.conf"):
        text = Path(ODD, table).read_text().replace(" ", "\t", 1)
        Path(ODD, table).write_bytes(("\n" + text.rstrip()).replace("\n", "\r\n").encode("utf-16"))
    stage("enhance_data", "--nj=4", ODD, "model/final.mdl", f"{ODD} enhanced")
    features = load("scp:one/feats.scp")
    assert_same_tables(load(f"scp:{ODD} enhanced/feats.scp"), features)
    for table in ("text", "utt2spk", "spk2utt", "segments", "wav.scp"):
        assert Path(f"{ODD} enhanced", table).read_bytes() == Path("one", table).read_bytes()
    assert_allclose(
        load("scp:one/cmvn.scp")["synthetic_m3"], sum(cmvn_stats(x) for key, x in features.items() if "m3" in key)
    )
    assert not [name for name in os.listdir() if name == "hacked" or name.startswith(".vts")]


def test_a_skipped_utterance_leaves_every_table(stage):
    features = load("ark:noisy.ark")
    features["synthetic_f3-1"] = features["synthetic_f3-1"] * np.nan
    save("ark,scp:bad.ark,noisy/feats.scp", features)
    stage("enhance_data", "noisy", "model/final.mdl", "out")
    for table in ("feats.scp", "text", "utt2spk", "segments"):
        assert list(read_word_table(f"out/{table}")) == [key for key in features if key != "synthetic_f3-1"]


def test_a_failed_job_is_named_even_if_the_queue_says_all_is_well(stage):
    Path("bin/careless").write_text('#!/bin/sh\nkaldi-vts run-jobs "$@"\nexit 0\n')
    os.chmod("bin/careless", 0o755)
    whole = Path("noisy/feats.ark").read_bytes()
    Path("noisy/feats.ark").write_bytes(whole[:-50])
    output = stage("enhance_data", "--cmd", "careless --max-jobs-run 1", "noisy", "model/final.mdl", "out", fails=True)
    assert "job 2 of 2 failed" in output
    assert "enhance.2.log" in output
    assert not os.path.exists("out/feats.scp")
    Path("noisy/feats.ark").write_bytes(whole)
    stage("enhance_data", "noisy", "model/final.mdl", "out")
    assert list(load("scp:out/feats.scp")) == list(load("ark:noisy.ark"))


def test_stage_usage(stage):
    assert "--method NAME" in stage("decode", "--help")
    assert "unknown option --metod" in stage("decode", "--metod", "jac", "a", "b", "c", fails=True)
    assert "lower --nj" in stage("enhance_data", "--nj", "9", "noisy", "model/final.mdl", "out", fails=True)
    assert "is the source" in stage("enhance_data", "noisy", "model/final.mdl", "noisy/.", fails=True)


def test_gmm_nat_and_lsi_stages(stage, cli):
    make_data("clean", "clean.ark")
    stage("train_gmm", "--num-gauss", "32", "--num-iters", "1", "--subset", "20", "clean", "gmm")
    stage("align", "model/graph", "clean", "model", "ali")
    stage("train_nat", "--num-iters", "1", "noisy", "ali", ODD)
    cli(f"train-nat {CONFIG} --num-iters=1 --alignments=ark:ali.ark model ark:noisy.ark direct/final.mdl")
    assert_allclose(load_system(ODD).gmm.means, load_system("direct").gmm.means, atol=1e-4)
    stage("train_lsi", "--clean-data", "clean", "noisy", "ali", "stereo")
    stage("train_lsi", "--num-iters", "1", "--splines", "stereo/final.lsi", "noisy", "gmm/final.dubm", "lsi")
    output = stage(
        "decode",
        "--method=lsi",
        "--splines=lsi/final.lsi",
        "--gmm=gmm/final.dubm",
        "model/graph",
        "noisy",
        f"{ODD}/decode",
    )
    assert "%WER" in output
    assert wer(f"{ODD}/decode/text") < 4


def test_adaptation_stages(stage, cli):
    stage("align", "--method=jac", "--supervised=false", "model/graph", "noisy", "model", "ali")
    stage("retrain", "--num-iters=1", "noisy", "ali", "again")
    stage("train_seat", "--num-iters=2", "--num-envs=2", "noisy", "ali", "seat")
    stage("est_cmllr", "--num-envs=2", "noisy", "ali", "factored")
    stage("est_cmllr", "--env-dir=factored", "noisy", "ali", "enrolled")
    assert_same_tables(load("ark:enrolled/trans.ark"), load("ark:factored/trans.ark"))
    stage("est_lr", "--criterion=mcelr", "noisy", "ali", "lr")
    for model, transforms in (("again", ""), ("seat", "seat"), ("ali", "enrolled")):
        stage("decode", "--method=none", f"--transform-dir={transforms}", "model/graph", "noisy", f"{model}/decode")
        assert wer(f"{model}/decode/text") < 20
    stage("decode", "--transform-dir=lr", "--acwt=0.066667", "--beam=16", "model/graph", "noisy", "ali/decode")
    cli(
        "decode --acoustic-scale=0.066667 --utt2spk=utt2spk --mllr=ark:lr/mllr.ark ali model/graph ark:noisy.ark direct"
    )
    assert Path("ali/decode/text").read_text() == Path("direct").read_text()


def test_stages_with_predicted_environments(stage, cli):
    shutil.copytree("model", ODD)
    stage("align", "--method=jac", "--supervised=false", "model/graph", "noisy", "model", "ali")
    stage("train_seat", "--num-iters=1", f"--env-gmm={ODD}/final.mdl", "noisy", "ali", "seat")
    stage("est_cmllr", "--env-dir=seat", "noisy", "ali", "enrolled")
    own = "--utt2spk=utt2spk --env-transforms=ark:own"
    cli(f"predict-cmllr {CONFIG} --utt2spk=utt2spk model ark:noisy.ark ark:own")
    cli(f"est-cmllr {own} '--alignments=ark:gunzip -c ali/ali.*.gz |' model ark:noisy.ark ark:direct")
    assert_same_tables(load("ark:enrolled/trans.ark"), load("ark:direct"))
    stage("decode", "--transform-dir=seat", "--acwt=0.066667", "--beam=16", "model/graph", "noisy", "seat/decode")
    cli(f"decode {own} --transforms=ark:seat/trans.ark seat model/graph ark:noisy.ark hyp")
    assert Path("seat/decode/text").read_text() == Path("hyp").read_text()
    assert wer("hyp") < 10
    assert "drop it" in stage("est_cmllr", "--env-dir=seat", "--env-gmm=x", "noisy", "ali", "enrolled", fails=True)
    stage("est_cmllr", "--num-envs=1", "noisy", "ali", "enrolled")
    assert not os.path.exists("enrolled/env_gmm")


@given(st.lists(st.integers(1, 9), min_size=1, max_size=12), st.data())
def test_shards_are_whole_speakers_in_order(here, sizes, data):
    keys = [(f"u{n}-{i}", f"s{n}") for n, size in enumerate(sizes) for i in range(size)]
    for table in ("feats.scp", "utt2spk"):
        Path(table).write_text("".join(f"{key} {speaker}\n" for key, speaker in keys))
    count = data.draw(st.integers(1, len(sizes)))
    shards = DataDir(".").shards(count)
    assert len(shards) == count
    assert [key for shard in shards for key in shard] == [key for key, _ in keys]
    assert all(shard[0].endswith("-0") for shard in shards)


@pytest.mark.usefixtures("digits")
class TestBatch:
    COMMAND = f"-- {DECODE} --utt2spk=utt2spk"

    def test_it_gives_the_one_job_result(self, cli):
        cli(f"{DECODE} --utt2spk=utt2spk ark:noisy.ark direct")
        assert "%WER" in cli(f"batch --nj=3 '{make_data('my data')}' 'my out' {self.COMMAND}").log
        assert Path("my out/text").read_text() == Path("direct").read_text()
        cli("batch --nj=2 'my data' 'my out' -- enhance-feats --utt2spk= model")
        assert_same_tables(load("scp:my out/feats.scp"), load("ark:enhanced.ark"))

    def test_it_enhances_audio_and_resumes(self, audio_dir, cli):
        cli("enhance-audio --neural data ark:direct.ark")
        cli("batch --nj=3 data 'my out' -- enhance-audio --neural")
        assert "3 of 3 shards were done" in cli("batch --nj=3 data 'my out' -- enhance-audio --neural").log
        found, expected = load("scp:my out/wav.scp", AUDIO), load("ark:direct.ark", AUDIO)
        assert_same_tables(*({key: audio.samples for key, audio in table.items()} for table in (found, expected)))
        assert "--segments" in cli("batch data out -- enhance-audio --segments=segments", status=1).log

    def test_another_wav_scp_is_not_taken_for_its_own(self, cli):
        for folder in ("data", "other"):
            os.makedirs(f"{folder}/shards")
            shutil.copy("wav.scp", folder)
        assert "is a data directory" in cli("batch data other -- enhance-audio", status=255).log
        assert Path("other/wav.scp").read_text() == Path("wav.scp").read_text()
        Path("other/wav.scp").write_text("")
        assert "is a data directory" in cli("batch --nj=1 data other -- enhance-audio", status=255).log

    def test_another_commands_output_in_the_folder_stays_whole(self, cli):
        cli(f"batch --nj=2 {make_data('data')} out -- decode --method=none model model/graph")
        cli("batch --nj=2 data out -- copy-feats")
        cli("batch --nj=2 data out -- est-noise model")
        assert_same_tables(load("scp:out/feats.scp"), load("ark:noisy.ark"))
        cli("batch --nj=2 data out -- enhance-feats model")
        assert len(list(Path("out/shards/1").glob("out.*.ark"))) == 2
        assert list(load("scp:out/noise.scp")) == list(read_word_table("out/text")) == list(load("ark:noisy.ark"))
        assert "%WER" in Path("out/wer").read_text()

    def test_a_killed_job_is_retried_named_and_resumed(self, cli):
        lines = Path(make_data("data"), "feats.scp").read_text().splitlines()
        save("ark:last.ark", {"k": load("ark:noisy.ark")["synthetic_m6-8"]})
        lines[-1] = "synthetic_m6-8 echo >>tries; test -e mended || kill -9 $PPID; tail -c +3 last.ark |"
        Path("data/feats.scp").write_text("\n".join(lines))
        error = cli(f"batch --nj=2 data out {self.COMMAND}", status=255).log.splitlines()[-1]
        assert "job 2 of 2 failed" in error
        assert "decode.2.log" in error
        assert Path("tries").read_text() == "\n\n"
        assert not os.path.exists("out/text")
        Path("mended").touch()
        assert "1 of 2 shards were done" in cli(f"batch --nj=2 data out {self.COMMAND}").log
        assert [line.split()[0] for line in Path("out/text").read_text().splitlines()] == list(load("ark:noisy.ark"))
        assert not list(Path("out").rglob("*.partial"))
        assert "were done" not in cli(f"batch --nj=2 data out {self.COMMAND} --alpha=0").log

    def test_on_a_real_slurm(self, cli, tmp_path_factory, monkeypatch):
        if os.geteuid() or not (shutil.which("slurmctld") and shutil.which("munged")):
            pytest.skip("needs root, and Debian's slurm-wlm and munge")
        script, folder = str(ROOT / "scripts/dev/local_slurm.sh"), str(tmp_path_factory.mktemp("slurm"))
        monkeypatch.setenv("MAX_ARRAY_SIZE", "2")
        started = subprocess.run([script, "start", folder], capture_output=True, text=True)
        try:
            if started.returncode:
                pytest.skip(f"Slurm does not start here: {started.stderr}")
            monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
            cli(f"{DECODE} --utt2spk=utt2spk ark:noisy.ark direct")
            lines = Path(make_data("my data"), "feats.scp").read_text().splitlines()
            save("ark:last.ark", {"k": load("ark:noisy.ark")["synthetic_m6-8"]})
            lines[-1] = "synthetic_m6-8 mkdir tried && exit 3; tail -c +3 last.ark |"
            Path("my data/feats.scp").write_text("\n".join(lines))
            log = cli(f"batch --slurm --time-limit=1 --nj=4 'my data' 'my out' {self.COMMAND}").log
            assert re.findall(r"Submitted (.) job", log) == ["2", "2", "1"]
            assert "job 4 failed and is tried again" in log
            assert not any("wckey" in path.read_text() for path in Path("my out/log/slurm").glob("*.sh"))
            assert Path("my out/text").read_text() == Path("direct").read_text()
            assert (
                "--partition" in cli(f"batch --slurm --partition=none 'my data' other {self.COMMAND}", status=255).log
            )
        finally:
            subprocess.run([script, "stop", folder], check=True)


def test_aurora2_preparation_on_a_miniature_tree(here):
    if not shutil.which("sox"):
        pytest.skip("needs sox")
    samples, corpus = np.arange(-3000, 3000, 7), here / "it's Aurora"
    folders = ["train/clean", "train/multi/N1_SNR5", "train/multi/clean2", "testa/clean1", "testa/N2_SNR-5"]
    for folder in [*folders, "testa/N1_SNR10", "testa/N1_SNR0", "TESTB/N4_SNR20", "testc/n2_snr5"]:
        (corpus / folder).mkdir(parents=True)
        for name in ("FAK_3Z8OA.08", "mah_1b.08"):
            (corpus / folder / name).write_bytes(samples.astype(">i2").tobytes())
    subprocess.run([ROOT / "egs/aurora2/local/prepare.sh", corpus], check=True)
    assert read_word_table("data/train_clean/text") == {
        "FAK-clean-FAK_3Z8OA": ["three", "zero", "eight", "oh"],
        "MAH-clean-MAH_1B": ["one"],
    }
    assert [len(read_word_table(f"data/{name}/spk2utt")) for name in ("train_multi", "test_a", "test_b", "test_c")] == [
        4,
        4,
        2,
        2,
    ]
    assert {env for (env,) in read_word_table("data/test_a/utt2env").values()} == {"n1_10", "n1_0"}
    for audio in load("scp:data/test_c/wav.scp", AUDIO).values():
        assert (audio.rate, audio.samples.ravel().tolist()) == (8000, samples.tolist())


@pytest.mark.parametrize("count", [8, 10, 30])
def test_the_split_is_kaldis(shared, count):
    data = DataDir(str(shared / "bench/data/train_clean"))
    found = {data.utt2spk[key]: [str(job)] for job, keys in enumerate(data.shards(count), 1) for key in keys}
    assert found == read_word_table(str(shared / f"formats/split{count}.expected.txt"))


def test_a_border_between_jobs_moves_to_even_them():
    assert split_speakers([1, 1, 1, 9], 2) == [0, 0, 0, 1]
    assert split_speakers([9, 1, 1, 1, 1], 2) == [0, 1, 1, 1, 1]
    assert split_speakers([1, 1, 1], 2) == [0, 0, 1]


def test_stages_take_stock_options_and_leave_stock_files(stage, cli):
    lda_model()
    for name in ("tree", "full.mat", "phones.txt"):
        Path("lda", name).write_text(name)
    os.mkdir("lang")
    Path("lang/oov.int").write_text("7\n")
    Path("lang/words.txt").write_text("nine 7\n")
    text = Path(make_data("clean", "clean.ark"), "text")
    text.write_text(text.read_text().replace("nine", "niner"))
    stage("align", "--boost-silence", "1.25", "--retry-beam", "40", "model/graph", "clean", "lda", "ali")
    output = stage("train_seat", "--num-iters=1", "--num-envs=1", "--realign-iters", "1 2", "clean", "ali", "sat")
    assert "WARNING: --realign-iters has nothing to act on" in output
    stage("align", "model/graph", "clean", "sat", "sat_ali")
    for folder in ("sat", "sat_ali"):
        assert {"tree", "full.mat", "final.mat", "final.alimdl", "phones.txt", "splice_opts"} <= set(os.listdir(folder))
        for job in (1, 2):
            speakers = read_word_table(f"{folder}/split/{job}/spk2utt")
            assert list(load(f"ark:{folder}/trans.{job}")) == list(speakers)
            assert list(load(f"ark:{folder}/ali.{job}.gz", INTEGERS)) == [k for keys in speakers.values() for k in keys]
    Path("decode.config").write_bytes(
        b"\xef\xbb\xbfbeam=11.0 # as in conf/decode.config\r\nacwt=0.1\r\nfirst_beam=9\r\n"
    )
    shutil.copy("sat/final.mdl", "sat/3.mdl")
    options = "--config decode.config --acwt 0.07 --iter 3 --num-threads 2 --transform-dir sat_ali --nj 3"
    stage("decode", *options.split(), "model/graph", "clean", "sat/decode")
    log = Path("sat/decode/log/decode.3.log").read_text()
    assert all(word in log for word in ("--beam=11.0", "--acoustic-scale=0.07", "--num-threads=2", "sat/3.mdl"))
    assert wer("sat/decode/text") < 2
    stage("est_cmllr", "--num-envs=2", "clean", "ali", "factored")
    assert sorted(path.name for path in Path("factored").glob("trans.*")) == ["trans.ark"]
    assert "--cmd 'nowhere.pl'" in stage("decode", "--cmd=nowhere.pl", "model/graph", "clean", "ali/decode", fails=True)


def test_decode_with_lattices(stage):
    """test_lattices_with_kaldi.py has Kaldi read them."""
    os.mkdir("local")
    Path("local/score.sh").write_text('#!/bin/sh\necho "$@" >scored\n')
    os.chmod("local/score.sh", 0o755)
    options = ["--model=model/final.mdl", "--lattices=true", "--lattice-beam=3", "--word-ins-penalty=0.5"]
    options.append("--decode-extra-opts=--max-mem=50 --min-active=50")
    output = stage("decode_fmllr", *options, "--scoring-opts", "--min-lmwt 9", "model/graph", "noisy", "out")
    assert wer("out/text") < 5
    assert "--max-mem=50 is an option of Kaldi's search" in output
    log = Path("out/log/decode.1.log").read_text()
    assert all(word in log for word in ("--lattice-beam=3", "penalty=0.5", "--min-active=50"))
    lattices = b"".join(gzip.decompress(Path(f"out/lat.{job}.gz").read_bytes()) for job in (1, 2))
    assert lattices.count(b"compactlattice44") == len(load("ark:noisy.ark"))
    assert Path("scored").read_text() == "--min-lmwt 9 noisy model/graph out\n"


def test_stages_take_audio_alone(stage):
    os.unlink("noisy/feats.scp")
    stage("train_gmm", "--num-gauss=8", "--num-iters=1", "--subset=12", "noisy", "gmm")
    stage("enhance_data", "noisy", "gmm/final.dubm", "enhanced")
    assert list(load("scp:enhanced/feats.scp")) == list(load("ark:clean.ark"))
    os.makedirs("stock/exp")
    for name in ("tri1", "tri3b"):
        shutil.copytree("model", f"stock/exp/{name}")
    subprocess.run(
        [ROOT / "egs/mini_librispeech/run.sh", "--graph", "graph", "--nj", "1", "stock", "noisy"], check=True
    )
    results = [line.split() for line in Path("exp/RESULTS").read_text().splitlines()]
    assert [row[1] for row in results] == ["tri1/none", "tri1/fvts", "tri1/jac", "tri3b/none", "tri3b/best"]
    assert max(float(row[3]) for row in results) < 3
