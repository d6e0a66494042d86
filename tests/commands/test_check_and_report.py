import os
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import CONFIG, copy_model, load, make_data, save

pytestmark = pytest.mark.usefixtures("digits")


def test_check_says_which_methods_fit(cli):
    assert "lsi; train-nat, train-lsi: yes" in cli(f"check model {make_data('data', 'clean.ark')}").out
    os.link(f"{copy_model('sat')}/final.mdl", "sat/final.alimdl")
    assert "train-lsi: no" in cli("check sat data").out


@pytest.mark.parametrize("scale", [False, True])
def test_check_spots_normalised_features(cli, scale):
    save(
        "ark:cmn.ark",
        {key: (x - x.mean(axis=0)) / (x.std(axis=0) if scale else 1) for key, x in load("ark:clean.ark").items()},
    )
    out = cli(f"check model {make_data('data', 'cmn.ark')}", status=255).out
    assert "already mean-normalised" in out
    assert ("variance-normalised" in out) == scale


@pytest.mark.parametrize("audio", [True, False])
@pytest.mark.parametrize("option", ["--use-energy=true", "--htk-compat=true", "--cepstral-lifter=0"])
def test_check_spots_the_wrong_config(cli, option, audio):
    cli(f"compute-mfcc {CONFIG} {option} --segments=segments scp:wav.scp ark:other.ark")
    make_data("data", "other.ark")
    if not audio:
        os.unlink("data/wav.scp")
    assert f"with {option}" in cli("check model data", status=255).out
    with open("data/conf/mfcc.conf", "a") as file:
        file.write(option)
    # The features and their settings now agree, but a model of other cepstra does not.
    if "htk" not in option:
        assert "the Gaussians of 'model/final.mdl'" in cli("check model data", status=255).out
    cli("train-gmm --num-gauss=8 data gmm")
    cli("check gmm data")


def test_check_compares_with_the_audio(cli):
    Path("other.conf").write_text("--sample-frequency=8000 --use-energy=false --num-mel-bins=15")
    assert (
        "does not give these features"
        in cli(f"check --mfcc-config=other.conf model {make_data('data', 'clean.ark')}", status=255).out
    )


def test_check_accepts_real_features_in_any_noise(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "bench")
    for name in ("train_clean", "train_multi", "test_a", "test_b", "test_c"):
        assert "PROBLEM" not in cli(f"check exp/tri_cmn data/{name}").out


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_report(cli, demo_output):
    nasty, keys = "<script>$\\x$語", list(load("ark:noisy.ark"))
    cli(f"train-lsi {CONFIG} --stereo=ark:clean.ark model ark:noisy.ark splines")
    for name in ("noisy", "jac"):
        shutil.copy(demo_output / f"{name}.txt", name)
    make_data("data")
    Path("data/utt2env").write_text(
        "".join(f"{key} {[nasty, 'pink'][n % 2]}{5 * (n % 3)}\n" for n, key in enumerate(keys))
    )
    for path in map(Path, ("noisy", "jac", "data/text", "data/feats.scp", "data/utt2env")):
        path.write_text(path.read_text().replace(keys[0], nasty + '"'))
    cli(f"report {CONFIG} --gmm=model --splines=splines '--title={nasty}' data page.html noisy '{nasty}=jac'")
    page = Parsed("page.html")
    assert "script" not in page.tags
    assert len(page.sources) == 6
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    assert {nasty, "pink", "10 dB"} <= set(page.texts)
    assert any(text.startswith(f'{nasty}": ') for text in page.texts)
    assert f"{float(cli('score data/text noisy').out.split()[1]):.1f}" in page.texts


def test_check_names_plp_and_pitch(shared, cli):
    make_data("plp", shared / "formats/plp.ark")
    make_data("pitch", shared / "formats/pitch.ark")
    for name in ("plp", "pitch"):
        for table in ("utt2spk", "wav.scp", "segments"):
            os.unlink(f"{name}/{table}")
    assert "as PLP features do" in cli("check model plp", status=255).out
    cli("train-gmm --extra-dims=3 --num-gauss=2 pitch gmm")
    assert "give --extra-dims=3" in cli("check gmm pitch", status=255).out
    assert "give --extra-dims=3" not in cli("check --extra-dims=3 gmm pitch").out


@pytest.mark.parametrize("option", ["--use-energy=true", "--cepstral-lifter=0"])
def test_a_wrong_config_draws_a_warning_from_any_command(cli, option):
    assert "WARNING" not in cli(f"enhance-feats {CONFIG} model ark:noisy.ark ark:out").log
    Path("wrong.conf").write_text(f"--sample-frequency=8000 --use-energy=false {option}")
    log = cli("enhance-feats --mfcc-config=wrong.conf model ark:noisy.ark ark:out").log
    assert f"the Gaussians of 'model/final.mdl' have the spread of cepstra made with {option[:12]}" in log
    cli("compute-mfcc --mfcc-config=wrong.conf ark:mixed.ark ark:other.ark")
    assert (
        f"the features have the spread of cepstra made with {option}"
        in cli(f"est-noise {CONFIG} model ark:other.ark ark:out").log
    )
