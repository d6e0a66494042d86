"""What macOS lacks has a portable form: /proc, flock, and the flags that only GNU's programs take."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from kaldi_vts.commands.link_steps import STAGES
from kaldi_vts.io import _children, guard

GNU_ONLY = re.compile(
    r"""\b(realpath|readlink|nproc|tac|shuf|md5sum|sha\d+sum|timeout|setsid|stdbuf|zcat)\ ["$<-]
    | \b(cp|mv|rm|ln|mkdir|cat|cut|sort|head|tail|sed|wc|mktemp|xargs)(\ -\w+)*\ --\w
    | \b(cp|mv|ln)(\ -\w+)*\ -\w*[tT]\b | \bln\ -\w*r | \bsed(\ -\w+)*\ -\w*[irz]\b | \bgrep(\ -\w+)*\ -\w*P
    | \bstat\ -c | \bdate\ -d | \bhead\ -[nc]\ ?- | \bfind\ .*\ -printf | \bxargs\ -\w*d
    | \b(sed|grep)(\ -\w+)*\ '[^']*'\ --\  # BSD's programs take no option after the first argument
    """,
    re.VERBOSE,
)


@pytest.mark.parametrize("script", sorted(STAGES.glob("*.sh")), ids=lambda script: script.name)
def test_a_stage_uses_nothing_that_only_gnu_has(script):
    lines = [line for line in script.read_text().splitlines() if not line.lstrip().startswith("#")]
    assert not [line for line in lines if GNU_ONLY.search(line)]


@pytest.mark.skipif(not shutil.which("perl"), reason="needs Perl")
def test_a_stage_takes_its_lock_without_flock(here):
    os.mkdir("bin")
    os.symlink(shutil.which("perl"), "bin/perl")
    script = f". '{STAGES}/common.sh'; PATH=bin; exec 9>>out/.lock; vts_lock; echo locked; read -r _ || true"

    def start():
        return subprocess.Popen(["bash", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    with guard.locked("out"):
        assert start().communicate()[0] == b""
    with start() as holder:
        assert holder.stdout.readline() == b"locked\n"
        assert start().communicate()[0] == b""
    assert start().communicate()[0] == b"locked\n"


@pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")
def test_a_childs_children_are_ended_without_proc(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with subprocess.Popen("sleep 60 & echo $!; wait", shell=True, stdout=subprocess.PIPE) as child:
        grandchild = int(child.stdout.readline())
        assert _children.family({child.pid}) == {child.pid, grandchild}
        _children.end(child)
    assert not _children.family({grandchild})
