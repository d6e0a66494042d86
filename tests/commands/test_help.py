"""--help, --help-all and the shells' completion."""

import dataclasses
import re
import shlex
import shutil
import subprocess

import pytest

from kaldi_vts.commands import SUMMARIES
from kaldi_vts.commands._catalogue import ENTRIES, OPTION_GROUPS, UNLISTED
from kaldi_vts.commands.program import load_command
from kaldi_vts.settings import flag


def flags_of(name):
    return {flag(field.name) for kind in load_command(name).kinds for field in dataclasses.fields(kind)}


def listed(text):
    return re.findall(r"^  (--[\w-]+)=", text, re.M)


@pytest.mark.parametrize("name", SUMMARIES)
def test_help_is_short_and_help_all_is_whole(cli, name):
    short = cli(f"{name} --help").out
    assert len(short.splitlines()) <= 45
    assert listed(short) == ENTRIES[name].options.split()
    usable = flags_of(name) - set(UNLISTED.get(name, "").split())
    assert sorted(listed(cli(f"{name} --help-all").out)) == sorted(usable)


@pytest.mark.parametrize("name", SUMMARIES)
def test_the_example_fits_its_command(cli, name):
    example = cli(f"{name} --help").out.partition("\nExample:\n")[2].partition("\n\n")[0]
    lines = re.findall(rf"kaldi-vts {name} ([^)\n]*)", example.replace("\\\n", " "))
    assert lines
    for line in lines:
        arguments, _ = load_command(name).parse(shlex.split(line, comments=True))
        assert load_command(name).accepts(arguments)


def test_the_groups_name_only_options_that_exist():
    assert set(" ".join(OPTION_GROUPS.values()).split()) <= set().union(*map(flags_of, SUMMARIES))


def test_the_overview_keeps_the_plumbing_for_last(cli):
    jobs, plumbing = cli("--help").out.split("Used by the stages")
    assert re.findall(r"^  (\S+)", jobs + plumbing, re.M) == list(SUMMARIES)
    assert "  decode " in jobs and "  begin-stage " in plumbing
    assert cli("help decode").out == cli("decode -h").out


def in_shell(cli, here, shell, script):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    (here / "script").write_text(cli(f"completion {shell}").out)
    return subprocess.run([shell, "-c", script], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("enh", ["enhance-audio", "enhance-feats"]),
        ("decode --max-a", ["--max-active="]),
        ("score --boot", ["--bootstrap"]),
        ("decode --method=m", ["mvts"]),
        ("decode exp/", []),
    ],
)
def test_bash_completes(cli, here, typed, offered):
    state = f"COMP_LINE='kaldi-vts {typed}'; COMP_POINT=${{#COMP_LINE}}; COMP_WORDS=($COMP_LINE)"
    script = f". ./script; {state}; COMP_CWORD={typed.count(' ') + 1}; _kaldi_vts; echo ${{COMPREPLY[*]}}"
    assert in_shell(cli, here, "bash", script).split() == offered


def test_zsh_completes_at_a_terminal(cli, here):
    (here / "noisy.ark").touch()
    script = r"""
        zmodload zsh/zpty
        zpty shell zsh -f -i
        zpty -w shell 'autoload compinit; compinit -u -D; . ./script; kaldi-vts() { echo "$*" >typed; exit }'
        zpty -w shell $'kaldi-vts deco\t--meth\tmv\tark:noi\t'
        zpty -r shell >/dev/null
        cat typed
    """
    assert in_shell(cli, here, "zsh", script) == "decode --method=mvts ark:noisy.ark\n"


def test_fish_completes(cli, here):
    offered = in_shell(cli, here, "fish", "source script; complete -C 'kaldi-vts decode --method=mv'")
    assert offered.split()[0] == "--method=mvts"


def test_an_unknown_shell(cli):
    assert "choose from bash, zsh, fish" in cli("completion csh", status=1).log
