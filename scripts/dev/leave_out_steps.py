"""Leaves each step out of jac and of best in turn, and prints the first test that then fails. It takes some minutes.

It exits with 1 if a step can go unnoticed. The tests need only a plain clone.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import io
import sys
from pathlib import Path
from unittest import mock

import pytest

from kaldi_vts.pipelines.recognition._methods import METHODS

TESTS = Path(__file__).resolve().parents[2] / "tests/pipelines"


class FirstFailure:
    """A plugin of pytest."""

    def __init__(self) -> None:
        self.name = ""

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed and not self.name:
            self.name = report.nodeid.partition("::")[2]


def first_failure(method: str) -> str:
    """Its name, or nothing. Tests of what a step achieves come before the comparison with recorded outputs."""
    failure = FirstFailure()
    files = [str(TESTS / name) for name in ("test_steps.py", "test_recorded_outputs.py")]
    with contextlib.redirect_stdout(io.StringIO()):
        status = pytest.main([*files, "-x", "-k", method, "--tb=no"], [failure])
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        sys.exit(f"pytest could not run the tests ({status!r}); run it by itself to see why")
    return failure.name


def name_of(step: object) -> str:
    function = getattr(step, "function", step)
    return str(getattr(function, "__name__", function))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=("jac", "best"), help="only this one")
    parser.add_argument("--steps", type=int, nargs="+", help="only these, counting from 0")
    arguments = parser.parse_args()
    unnoticed = 0
    for name in [arguments.method] if arguments.method else ["jac", "best"]:
        if failure := first_failure(name):
            sys.exit(f"{failure} fails even with every step")
        method = METHODS[name]
        for index in arguments.steps or range(len(method.steps)):
            rest = (*method.steps[:index], *method.steps[index + 1 :])
            with mock.patch.dict(METHODS, {name: dataclasses.replace(method, steps=rest)}):
                failure = first_failure(name)
            print(f"{name} {index:2} {name_of(method.steps[index]):28} {failure or 'UNNOTICED'}", flush=True)
            unnoticed += not failure
    sys.exit(1 if unnoticed else 0)


if __name__ == "__main__":
    main()
