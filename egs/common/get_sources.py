#!/usr/bin/env python3
"""Gathers the public recordings of sources.yaml into OUT/digits, OUT/noises or OUT/rooms, with OUT/CREDITS.

With --sources they come from clones that you have, and no connection is opened. Without it, git fetches only the files
that are needed into --downloads. Noises and rooms are written as mono WAV files at 16 kHz.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import yaml
from scipy import signal

RATE = 16000
NOISE_SECONDS = 60
ROOM_SECONDS = 1
LEAD_SAMPLES = 16  # of a room's response, before its direct sound


def fetch(url: str, commit: str, paths: list[str], clone: Path) -> None:
    """Checks out those paths of one commit. It goes on from an interrupted run."""
    clone.mkdir(parents=True, exist_ok=True)
    print(f"Fetching from {url}", file=sys.stderr)
    for command in (
        ["init", "--quiet"],
        ["config", "remote.origin.url", url],
        ["sparse-checkout", "set", "--no-cone", *(f"/{path}" for path in paths)],
        ["fetch", "--quiet", "--depth=1", "--filter=blob:none", "origin", commit],
        ["checkout", "--quiet", "--force", commit],
    ):
        if subprocess.run(["git", "-C", clone, *command]).returncode:
            sys.exit(f"git {command[0]} failed for {url}; run this again, or clone it yourself and give --sources")


def read(path: Path, seconds: int) -> np.ndarray:
    """The start of a recording at 16 kHz, as samples by channels."""
    try:
        with soundfile.SoundFile(path) as file:
            samples = file.read(seconds * file.samplerate, always_2d=True)
            rate = file.samplerate
    except soundfile.SoundFileError as error:
        sys.exit(f"'{path}' cannot be read as audio ({error}); restore it with git checkout")
    if not samples.any():
        sys.exit(f"'{path}' is silent; restore it with git checkout")
    return signal.resample_poly(samples, RATE, rate)


def read_room(path: Path) -> np.ndarray:
    """The first channel, from just before the direct sound. A mix of channels would be no room's response."""
    response = read(path, 2 * ROOM_SECONDS)[:, 0]
    start = max(int(np.abs(response).argmax()) - LEAD_SAMPLES, 0)
    return response[start : start + ROOM_SECONDS * RATE]


def store(kind: str, source: Path, target: Path) -> None:
    if kind == "digits":
        target.symlink_to(source.resolve())
        return
    samples = read_room(source) if kind == "rooms" else read(source, NOISE_SECONDS).mean(axis=1)
    soundfile.write(target.with_suffix(".wav"), 0.9 * samples / np.abs(samples).max(), RATE, "PCM_16")


def find_clone(repository: str, commit: str, paths: list[str], options: argparse.Namespace) -> Path:
    clone = Path(options.sources or options.downloads, repository.split("/")[1])
    url = f"{options.url}/{repository}"
    fetched = clone / ".git/fetched"
    record = "\n".join([commit, *paths])
    if not options.sources and not (fetched.exists() and fetched.read_text() == record):
        if not shutil.which("git"):
            sys.exit("git is needed to fetch the recordings; install it, or give --sources")
        fetch(url, commit, paths, clone)
        fetched.write_text(record)
    for path in paths:
        if not (clone / path).exists():
            sys.exit(f"'{clone / path}' is missing; '{clone}' should be a clone of {url} at commit {commit}")
    return clone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", default="", help="folder with a clone of each repository, under its own name")
    parser.add_argument("--downloads", default="downloads", help="where to fetch them otherwise")
    parser.add_argument("--url", default="https://github.com", help="where to fetch them from")
    parser.add_argument("--list", type=Path, default=Path(__file__).with_name("sources.yaml"), help="the recordings")
    parser.add_argument("out", type=Path)
    parser.add_argument("kinds", nargs="+", choices=("digits", "noises", "rooms"))
    options = parser.parse_args()
    listing = yaml.safe_load(options.list.read_text("utf-8"))
    entries = [entry for kind in options.kinds for entry in listing[kind]]

    wanted: dict[str, list[str]] = {}
    for entry in entries:
        wanted.setdefault(entry["repository"], []).extend(entry["paths"].values())
    clones = {name: find_clone(name, listing["commits"][name], paths, options) for name, paths in wanted.items()}

    for kind in options.kinds:
        folder = options.out / kind
        folder.mkdir(parents=True, exist_ok=True)
        for entry in listing[kind]:
            for name, path in entry["paths"].items():
                (folder / name).unlink(missing_ok=True)
                store(kind, clones[entry["repository"]] / path, folder / name)
    lines = [f"- {entry['credit']}. From github.com/{entry['repository']}.\n" for entry in entries]
    (options.out / "CREDITS").write_text("".join(lines), "utf-8")


if __name__ == "__main__":
    main()
