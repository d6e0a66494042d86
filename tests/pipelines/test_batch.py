"""Utterances go through a job several at a time, and come out as if they had gone one by one."""

import os
import select
import shlex
import shutil
import subprocess
import threading
import time

import pytest
from support import CONFIG, PROGRAM, copy_model, load, make_data

from kaldi_vts.errors import FormatError, UtteranceError
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.pipelines.jobs import blas
from kaldi_vts.pipelines.jobs.batch import Batch


def failing_at(number):
    def step(key, value):
        if key == str(number):
            raise UtteranceError("it is unusable")
        return value + 1

    return step


@pytest.mark.parametrize("threads", [1, 2])
def test_either_step_may_skip_an_utterance(threads):
    batch = Batch(threads)
    batch.reads_ahead = True
    found = batch.map_in_turn(failing_at(5), failing_at(9), ((str(n), n) for n in range(50)))
    assert list(found) == [(str(n), n + 2) for n in range(50) if n not in (5, 9)]
    assert (batch.done, batch.failed) == (48, 2)


def test_stages_that_feed_each_other_share_their_threads():
    workers, before = set(), threading.active_count()

    def step(_, value):
        workers.add(threading.current_thread())
        time.sleep(0.002)
        return value + 1

    batch = Batch(2)
    for _ in range(2):
        workers.clear()
        found = batch.map(step, batch.stage(step, batch.stage(step, ((str(n), n) for n in range(200)))))
        assert list(found) == [(str(n), n + 3) for n in range(200)]
        assert len(workers) == 2 and threading.active_count() <= before


def test_an_idle_thread_works_ahead_for_a_job():
    batch, made = Batch(2), [threading.Event() for _ in range(5)]

    def items():
        for number, event in enumerate(made):
            event.set()
            yield number
        raise UtteranceError("it is unusable")

    def job(*_):
        found = []
        with pytest.raises(UtteranceError):
            for number in batch.ahead(items()):
                assert number == 4 or made[number + 1].wait(20)
                assert not any(event.is_set() for event in made[number + 2 :])
                found.append(number)
        return found

    assert dict(batch.map(job, [("only", None)])) == {"only": [0, 1, 2, 3, 4]}


def test_idle_threads_share_a_jobs_items_and_do_each_once():
    batch, together, done = Batch(3), threading.Barrier(3, timeout=20), []

    def double(number):
        together.wait()
        done.append(number)
        return 2 * number

    assert dict(batch.map(lambda *_: batch.spread(double, range(6)), [("only", None)])) == {"only": [0, 2, 4, 6, 8, 10]}
    assert sorted(done) == list(range(6))


def test_a_stage_that_ends_early_drops_the_rest_of_a_long_job():
    batch, begun, done = Batch(2), threading.Event(), []

    def slow(number):
        begun.set()
        time.sleep(0.01)
        done.append(number)

    def items():
        yield "long", None
        assert begun.wait(20)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(batch.stage(lambda *_: batch.spread(slow, range(2000)), items()))
    assert 0 < len(done) < 2000


@pytest.mark.parametrize("threads", [1, 2])
def test_no_job_waits_for_a_busy_thread(threads):
    batch, together = Batch(threads), threading.Barrier(threads, timeout=20)

    def job(*_):
        together.wait()
        makers = list(batch.ahead(threading.current_thread() for _ in range(5)))
        makers += batch.spread(lambda _: threading.current_thread(), range(5))
        together.wait()
        return makers == [threading.current_thread()] * 10

    assert [own for _, own in batch.map(job, [("key", None)] * threads)] == [True] * threads


def test_a_blas_with_a_setting_for_each_thread_is_limited_in_the_workers(monkeypatch):
    class PerThread(threading.local):
        count = 8

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    library = PerThread()
    monkeypatch.setattr(blas, "_libraries", lambda shared: [] if shared else [library])
    with blas.one_blas_thread():
        found = dict(Batch(2).map(lambda *_: library.count, ((str(n), n) for n in range(20))))
        assert {library.count, *found.values()} == {1}
    assert library.count == 8


def test_what_was_read_before_a_fault_still_comes():
    def damaged():
        yield from ((str(n), n) for n in range(7))
        raise FormatError("it is cut short")

    batch, found = Batch(), []
    batch.reads_ahead = True
    with pytest.raises(FormatError):
        found.extend(batch.map(failing_at(None), damaged()))
    assert len(found) == 7


def test_a_program_may_wait_for_each_flushed_result(digits):
    line = f"{PROGRAM} enhance-feats {CONFIG} model ark:- ark,f:-"
    with subprocess.Popen(shlex.split(line), stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
        for key, matrix in list(load("ark:noisy.ark").items())[:8]:
            entry = key.encode() + b" " + MATRIX.dump(matrix)
            child.stdin.write(entry)
            left = len(entry)
            while left:
                assert select.select([child.stdout], [], [], 60)[0], f"no answer for {key}"
                left -= len(os.read(child.stdout.fileno(), left)) or pytest.fail("it ended early")
    assert child.returncode == 0


def test_an_mfcc_conf_beside_the_model_counts_as_an_input_only_where_it_is_used(digits, cli):
    line = f"batch --nj=1 {make_data('data')} out -- enhance-feats {copy_model('own')}"
    cli(line)
    shutil.copy("mfcc.conf", "own")
    assert "1 of 1 shards were done before" in cli(line).log
    shutil.rmtree("data/conf")
    cli(line)
    with open("own/mfcc.conf", "a") as file:
        file.write("--low-freq=40\n")
    assert "made again" in cli(line).log
