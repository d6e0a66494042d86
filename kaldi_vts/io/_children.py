"""Child processes, which must not outlive the work that they were started for."""

import contextlib
import os
import pathlib
import signal
import subprocess
import sys
import tempfile
import threading
import time

_POLL, _GRACE = 0.05, 1.0  # seconds between looks at a child, and between asking it to stop and killing it

worker = threading.local()  # a worker thread's `ended` is an Event that is set when nobody waits for its job any more


def _parents_from_proc() -> dict[int, int]:
    parent_of = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, ValueError):
            state, parent = pathlib.Path("/proc", name, "stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                parent_of[int(name)] = int(parent)
    return parent_of


def _parents_from_ps() -> dict[int, int]:
    try:
        listing = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "stat="], capture_output=True).stdout
    except OSError:
        return {}
    rows = map(bytes.split, listing.splitlines())
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith(b"Z")}


def family(parents: set[int]) -> set[int]:
    """Those of these processes that live, and all that descend from them."""
    parent_of = _parents_from_proc() if sys.platform == "linux" and os.path.isdir("/proc") else _parents_from_ps()
    found = parents & parent_of.keys()
    while children := {pid for pid, parent in parent_of.items() if parent in found} - found:
        found |= children
    return found


def end(*children: subprocess.Popen[bytes], grace: float = _GRACE) -> None:
    """Ends them and all that they have started. Any that live `grace` seconds after being asked to stop are killed."""
    living = {child.pid for child in children if child.poll() is None}
    for number in (signal.SIGTERM, signal.SIGKILL):
        living = family(living) if living else living
        for pid in living:
            with contextlib.suppress(OSError):
                os.kill(pid, number)
        deadline = time.monotonic() + grace
        while living and (living := family(living)) and time.monotonic() < deadline:
            time.sleep(_POLL)
    for child in children:
        child.kill()  # in case the processes could not be listed
        child.wait()


def run_filter(command: str, data: bytes) -> tuple[int, bytes]:
    """The exit code and output of a shell command that reads `data`. It is ended if its result is no longer wanted."""
    from concurrent.futures import CancelledError

    ended = getattr(worker, "ended", None)
    with tempfile.TemporaryFile() as given:
        given.write(data)
        given.seek(0)
        with subprocess.Popen(command, shell=True, stdin=given, stdout=subprocess.PIPE) as child:
            try:
                while not (ended and ended.is_set()):
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        output, _ = child.communicate(timeout=_POLL)
                        return child.returncode, output
                raise CancelledError
            finally:
                end(child)
