"""The recipe that the demo leaves."""

from pathlib import Path

from support import wer


def test_the_demo_says_how_to_go_on(cli, here, monkeypatch):
    cli("demo out")
    folder, _, command = cli("demo out").out.partition("Try next: cd ")[2].partition(" && kaldi-vts ")
    monkeypatch.chdir(folder)
    cli(command)
    assert wer("hyp.txt", "data/test/text") < 5


def test_a_users_recipe_is_left_alone(cli, here):
    Path("conf").mkdir()
    Path("conf/mfcc.conf").write_text("--num-ceps=20\n")
    assert "holds a recipe already" in cli("demo .").log
    assert Path("conf/mfcc.conf").read_text() == "--num-ceps=20\n"
    assert not Path("data").exists()
