"""Prints what speakers' profiles gain on noisy LibriSpeech, where each utterance is recognised by itself.

A session is one talker in one noise. Its profile is enrolled, without transcripts, on that talker's other three noises.
"""

from __future__ import annotations

import functools
from pathlib import Path

from noisy_an4 import Libri, against, header, parser, row

from kaldi_vts.io.scp import read_script
from kaldi_vts.io.tables import read_map


def write_pairs(path: Path, pairs: dict[str, str]) -> Path:
    path.write_text("".join(f"{key} {value}\n" for key, value in sorted(pairs.items())))
    return path


def talker(session: str) -> str:
    return session.partition("-")[0]


def enrol(bench: Libri, name: str, system: str, sessions: dict[str, str]) -> Path:
    """A table of profiles by session."""
    places = dict(read_script(str(bench.folder / "data" / name / "feats.scp")))
    features = {}
    speakers = {}
    for session in set(sessions.values()):
        for key, own in sessions.items():
            if talker(own) == talker(session) and own != session:
                features[f"{session}+{key}"] = places[key]
                speakers[f"{session}+{key}"] = session
    scp = write_pairs(bench.work / "enrolment.scp", features)
    utt2spk = write_pairs(bench.work / "enrolment.utt2spk", speakers)
    line = f"enrol {bench.search} --utt2spk={{utt2spk}} {system} scp:{{scp}} ark:{{out}}"
    return bench.make(f"{name}.{Path(system.split()[0]).name}.profiles", line, utt2spk=utt2spk, scp=scp)


def of_another_talker(sessions: dict[str, str], step: int) -> dict[str, str]:
    """Each utterance gets a session of the talker who is `step` places later."""
    names = sorted(set(sessions.values()))
    later = step * len(names) // len(set(map(talker, names)))
    return {key: names[(names.index(session) + later) % len(names)] for key, session in sessions.items()}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--part", choices=("dev", "test"), default="test")
    arguments.add_argument("--model", choices=("tri1", "tri3b"), default="tri3b")
    options = arguments.parse_args()
    bench = Libri(options.bench, options.work)
    name = f"{options.part}_noisy"
    system = f"exp/{options.model} exp/{options.model}/graph"
    sessions = read_map(str(bench.folder / "data" / name / "utt2spk"))
    profiles = enrol(bench, name, system, sessions)

    owners = {"none": {}, "own": sessions} | {f"other{step}": of_another_talker(sessions, step) for step in (1, 2, 3)}
    print(header("Profile", "WER", "Against none", "CPU time"))
    found = []
    for label, table in owners.items():
        stem = f"{name}.{options.model}.{label}"
        given = "--profiles=ark:{profiles} --utt2transform={owners}" if table else ""
        line = f"decode {given} {bench.search} {system} scp:data/{name}/feats.scp {{out}}"
        fields = {"profiles": profiles, "owners": write_pairs(bench.work / f"{stem}.owners", table)}
        seconds = bench.timed(stem, functools.partial(bench.make, f"{stem}.txt", line, **fields))
        errors = bench.errors([(name, bench.work / f"{stem}.txt")])
        found.append((errors, seconds))
        print(row(label, errors.wer, against(errors, found[0][0]), f"{seconds / found[0][1]:.2f}"), flush=True)


if __name__ == "__main__":
    main()
