"""What align.sh, decode.sh and enhance_audio.sh choose and leave, and what they say of lost utterances."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly
from support import CONFIG, assert_same_tables, copy_model, lda_model, load, make_data, save, wer

from kaldi_vts.features.pipeline import add_deltas, apply_transform
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.system import load_system


def add_words(text, words):
    """Puts a word at the end of each of those utterances' transcripts."""
    table = read_word_table(text)
    for key, word in words.items():
        table[key].append(word)
    Path(text).write_text("".join(f"{key} {' '.join(words)}\n" for key, words in table.items()))


def samples_of(rspecifier):
    return {key: audio.samples for key, audio in load(rspecifier, AUDIO).items()}


@pytest.fixture
def rare(digits):
    """The folder `rare`, whose words.txt has two words that its graph lacks."""
    words = Path(copy_model("rare"), "graph/words.txt")
    words.write_text(words.read_text() + "oh 11\n<UNK> 12\n")


def test_align_names_the_words_that_the_graph_lacks(cli, rare):
    add_words("text", {"synthetic_f3-0": "ten", "synthetic_f3-1": "oh", "synthetic_m6-8": "oh"})
    align = f"align {CONFIG} rare rare/graph ark:clean.ark text ark:out"
    log = cli(align).log
    assert "skipping synthetic_f3-1: its transcript has 'oh', which 'rare/graph/HCLG.fst' lacks" in log
    assert re.search(r"3 utterance\(s\) have 2 word\(s\) .* not aligned: 'oh', 'ten'; give a graph", log)
    assert "Done 33 utterances, 3 with errors" in log
    assert "it lacks '<UNK>' too" in cli(f"{align} --map-oov=12").log
    assert "were aligned as 'zero': 'oh', 'ten'" in cli(f"{align} --map-oov=zero").log
    assert len(load("ark:out", INTEGERS)) == 36


def test_align_sh_reports_what_it_lost(stage, rare):
    keys = list(read_word_table("text"))
    add_words("noisy/text", dict.fromkeys(keys[:12], "oh"))
    output = stage("align", "rare/graph", "noisy", "rare", "ali")
    assert "WARNING: 12 of 36 utterances were lost" in output
    assert "'oh'; give a graph" in output
    assert "aligned 24 of 36 utterances" in output
    assert Path("ali/log/lost").read_text().split() == keys[:12]
    add_words("noisy/text", dict.fromkeys(keys[-7:], "oh"))
    assert "only 17 of 36 utterances" in stage("align", "rare/graph", "noisy", "rare", "ali", fails=True)
    assert not list(Path("ali").glob("ali.*.gz"))
    add_words("noisy/text", dict.fromkeys(keys, "oh"))
    output = stage("align", "rare/graph", "noisy", "rare", "ali", fails=True)
    assert "'oh'; give a graph" in output
    assert "can use none of its utterances" in output


def test_losses_are_judged_over_all_jobs(stage):
    features = load("ark:noisy.ark")
    for key in list(features)[:6]:
        features[key] = features[key] * np.nan
    save("ark,scp:bad.ark,noisy/feats.scp", features)
    for words in (
        ["enhance_data", "noisy", "model", "out"],
        ["decode", "model/graph", "noisy", f"{copy_model('m')}/d"],
    ):
        output = stage(*words, "--nj=4")
        assert "6 of 36 utterances were lost" in output
        assert "skipping synthetic_f3-0" in output
    assert len(read_word_table("m/d/text")) == len(read_word_table("out/text")) == 30


def test_align_sh_compensates_at_the_scale_of_stock_scripts(stage, cli):
    cli("collapse-model --num-gauss=16 model small.dubm")
    stage("align", "--gmm=small.dubm", "model/graph", "noisy", "model", "ali")
    log = Path("ali/log/align.1.log").read_text()
    assert "chose jac" in log
    assert "--acoustic-scale=0.1 " in log
    cli("align --method=jac --gmm=small.dubm --acoustic-scale=0.1 model model/graph noisy text ark:direct")
    assert_same_tables(load("ark:gunzip -c ali/ali.*.gz |", INTEGERS), load("ark:direct", INTEGERS))


def test_a_sat_model_needs_no_options_and_leaves_transforms_of_the_stored_features(stage):
    lda_model()
    shutil.copy("lda/final.mdl", "lda/final.alimdl")
    stage("decode", "model/graph", "noisy", "lda/decode")
    stage("align", "model/graph", "noisy", "lda", "ali")
    assert "chose best" in Path("lda/decode/log/decode.1.log").read_text()
    assert "chose best" in Path("ali/log/align.1.log").read_text()
    assert wer("lda/decode/text") < 5
    system, paths = load_system("model"), load("ark:gunzip -c ali/ali.*.gz |", INTEGERS)
    transforms, gain = load("ark:cat ali/trans.1 ali/trans.2 |"), []
    for key, statics in load("ark:noisy.ark").items():
        transform, features, pdfs = transforms[key[:-2]], add_deltas(statics), system.transitions.pdf_of[paths[key]]
        change = system.gmm.log_likelihoods(apply_transform(features, transform)) - system.gmm.log_likelihoods(features)
        gain.extend(change[np.arange(len(pdfs)), pdfs][pdfs > 0] + np.linalg.slogdet(transform[:, :-1])[1])
    assert np.mean(gain) > 10


def test_enhance_audio_sh_makes_a_data_directory(stage, cli):
    Path("noisy/utt2num_frames").write_text("synthetic_f3-0 1\n")
    Path("noisy/reco2dur").write_text("speech 70\n")
    Path("noisy/spk2gender").write_text("".join(f"synthetic_{x} {x[0]}\n" for x in ("f3", "m3", "x")))
    assert "enhanced 36 of 36" in stage("enhance_audio", "--neural=true", "noisy", "my out")
    cli("enhance-audio --neural noisy ark:direct.ark")
    assert_same_tables(samples_of("scp:my out/wav.scp"), samples_of("ark:direct.ark"))
    visible = {name for name in os.listdir("my out") if not name.startswith(".")}
    assert visible == {"wav.scp", "text", "utt2spk", "spk2utt", "spk2gender", "conf", "data"}
    assert read_word_table("my out/text") == read_word_table("text")
    assert list(read_word_table("my out/spk2gender")) == ["synthetic_f3", "synthetic_m3"]
    shutil.copy("noisy/feats.scp", "my out")
    os.unlink("noisy/spk2gender")
    stage("enhance_audio", "--gmm=model", "--denoiser=wiener", "noisy", "my out")
    assert os.path.exists("my out/.backup/feats.scp")
    assert not {"feats.scp", "spk2gender"} & set(os.listdir("my out"))
    make_data("other")
    assert "holds other data" in stage("enhance_audio", "noisy", "other", fails=True)
    assert "holds other data" in cli("copy-data --audio noisy other 'my out/wav.scp'", status=255).log
    assert Path("other/wav.scp").read_text() == Path("wav.scp").read_text()


def test_batch_makes_the_same_directory_and_loses_nothing_in_it(digits, cli):
    batch = f"batch --nj=2 {make_data('data')} out --"
    cli(f"{batch} enhance-audio")
    assert read_word_table("out/utt2spk") == read_word_table("utt2spk")
    cli("decode model model/graph out hyp")
    assert wer("hyp", "out/text") < 2
    assert "hypotheses replace" in cli(f"{batch} decode --method=none model model/graph").log
    hypotheses = Path("out/text").read_text()
    assert "text' is kept" in cli(f"{batch} enhance-audio").log
    assert Path("out/text").read_text() == hypotheses != Path("text").read_text()
    shutil.copy("data/feats.scp", "out")
    assert "is a data directory" in cli(f"{batch} enhance-audio", status=255).log


def test_stages_take_a_channel_resample_and_skip_an_empty_file(stage, cli):
    """The speech is on the right, at twice the model's rate, and the left has other speech."""
    speech = load("scp:wav.scp", AUDIO)["speech"].samples[:, 0]
    spans = {key: [round(8000 * float(x)) for x in row[1:]] for key, row in read_word_table("segments").items()}
    keys = list(spans)[:3]
    os.makedirs("calls/conf")
    shutil.copy("mfcc.conf", "calls/conf")
    for key in keys:
        right = resample_poly(speech[slice(*spans[key])], 2, 1) / 32768
        soundfile.write(f"{key}.wav", np.column_stack([right[::-1], right]), 16000)
    Path("empty.wav").touch()
    Path("calls/wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in ["empty", *keys]))
    expected = {key: read_word_table("text")[key] for key in keys}
    output = stage("decode", "--channel=1", "--model=model/final.mdl", "model/graph", "calls", "out")
    assert "empty.wav" in output
    assert Path("out/log/lost").read_text() == "empty\n"
    assert read_word_table("out/text") == expected
    assert "enhanced 3 of 4" in stage("enhance_audio", "--channel", "1", "calls", "right")
    cli("decode model model/graph right hyp")
    assert read_word_table("hyp") == expected
    assert "lower --nj" in cli("batch --nj=4 --retries=0 calls shards -- enhance-audio", status=255).log
