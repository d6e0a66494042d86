"""The recipe that the demo leaves."""

import re
from pathlib import Path

from support import wer


def test_the_demo_says_how_to_go_on(cli, here, monkeypatch):
    plain, compensated = map(float, re.findall(r"(\S+) ms off", cli("demo out").out))
    assert compensated < plain / 2
    assert Path("out/alignment.png").read_bytes().startswith(b"\x89PNG")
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


def test_the_report_shows_alignments(cli, demo_output, here):
    line = f"report --dictionary={demo_output}/dictionary.txt {demo_output}/data/test page.html {demo_output}/jac.txt"
    assert "needs an acoustic model as --gmm" in cli(line, status=1).log
    cli(f"{line} --gmm={demo_output}/exp/tri1 --examples=2")
    assert re.findall('alt="Alignment of (.*?)"', Path("page.html").read_text()) == ["synthetic_f3-0", "synthetic_m3-0"]
