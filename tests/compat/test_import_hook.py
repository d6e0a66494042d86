"""The hook that gives modules their old names."""

import subprocess
import sys

import pytest


def run(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()


def test_commands_load_no_adapter():
    loaded = run(
        "import sys\n"
        "from kaldi_vts.commands import SUMMARIES, program\n"
        "for name in SUMMARIES: program.load_command(name)\n"
        "print(*(name for name in sys.modules if name.startswith('kaldi_vts.compat.')))"
    )
    assert sorted(loaded) == ["kaldi_vts.compat._hook", "kaldi_vts.compat._tables"]


def test_a_name_is_followed_through_two_moves_and_a_package_that_is_gone():
    assert run(
        "from kaldi_vts.compat import _hook, _tables\n"
        "_tables.MODULES.update({'gone': '', 'gone.first': 'gone.second', 'gone.second': 'gone.first errors'})\n"
        "_hook._Finder._PATHS |= {'gone', 'gone.first', 'gone.second'}\n"
        "_hook._Finder._PACKAGES |= {'gone'}\n"
        "from kaldi_vts.gone import first\n"
        "print(first.UsageError.__module__, hasattr(first, 'nothing'))"
    ) == ["kaldi_vts.errors", "False"]


def test_star_imports_give_old_names():
    names = {}
    exec("from kaldi_vts.methods.passes import *", names)
    assert {"Listener", "Aligner", "best_chain"} <= names.keys()


def test_a_member_that_a_class_has_lost_acts_on_its_instance():
    import numpy as np

    from kaldi_vts.io.graph import GraphSummary

    summary = GraphSummary("const", num_states=2)
    summary.include(None, np.rec.fromrecords([(7, 3, 0.5, 1)], names="input,output,weight,target"))
    assert (summary.num_arcs, summary.max_input, summary.max_output) == (1, 7, 3)


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import kaldi_vts.pipelines.nothing  # noqa: F401
