import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from napari_intermodal import InputError
from napari_intermodal.runtime.progress import Progress
from napari_intermodal.runtime.stages import Once
from napari_intermodal.runtime.threads import (
    _blas,
    beside,
    map_chunks,
    meanwhile,
    parallel_map,
    serial_blas,
    thread_count,
)


@pytest.mark.parametrize("threads", ["1", "3"])
def test_chunks_and_their_order_do_not_depend_on_the_threads(monkeypatch, threads):
    monkeypatch.setenv("INTERMODAL_THREADS", threads)
    assert map_chunks(lambda *chunk: chunk, 5, cost=1 << 16) == [(0, 1), (1, 2), (2, 3), (3, 5)]


def test_items_really_run_side_by_side_and_maps_nest(monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "2")
    both = threading.Barrier(2, timeout=30)

    def outer(n):
        both.wait()
        return sum(parallel_map(abs, range(n)))

    assert parallel_map(outer, [3, 4]) == [3, 6]


@pytest.mark.parametrize("threads", ["1", "2"])
def test_the_own_task_stays_on_this_thread_and_the_others_answer_in_order(monkeypatch, threads):
    monkeypatch.setenv("INTERMODAL_THREADS", threads)
    assert beside(threading.get_ident, lambda: 1, lambda: 2, lambda: 3) == (threading.get_ident(), [1, 2, 3])
    for tasks in ([lambda: 1 / 0, int], [int, lambda: 1 / 0]):
        with pytest.raises(ZeroDivisionError):
            beside(*tasks)


def test_this_thread_takes_over_what_no_other_has_begun(monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "2")
    first, second = threading.Barrier(2, timeout=30), threading.Barrier(2, timeout=30)
    _, (_, here) = beside(
        first.wait, lambda: (first.wait(), second.wait()), lambda: (second.wait(), threading.get_ident())
    )
    assert here[1] == threading.get_ident()


def test_work_ahead_runs_during_its_block_and_never_after(monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "2")
    begun, done = threading.Barrier(2, timeout=30), []

    def slow():
        begun.wait()
        time.sleep(0.2)
        done.append("slow")

    with meanwhile([lambda: 1 / 0, slow, lambda: done.append("late")]):
        begun.wait()
    assert done == ["slow"]


def test_a_result_is_computed_once_for_all_threads_and_again_after_an_error(monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "3")
    divisors = [0, 4, 1]
    once = Once(lambda: time.sleep(0.02) or 8 / divisors.pop(0))
    with pytest.raises(ZeroDivisionError):
        once()
    assert parallel_map(lambda _: once(), range(3)) == [2, 2, 2]


def test_an_error_ends_the_map():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, [2, 1, 0, 3])


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "many")
    with pytest.raises(InputError, match="INTERMODAL_THREADS"):
        thread_count()


def test_shares_of_progress_nest():
    seen = []
    _, rest = Progress(lambda *report: seen.append(report)).split([1, 3])
    assert list(rest.count("step", 3)) == [0, 1, 2]
    assert seen == [("step", 0.25), ("step", 0.5), ("step", 0.75)]


def test_blas_is_serial_from_the_first_run_to_the_last_in_whichever_threads():
    def threads():
        return [library["num_threads"] for library in _blas().info()]

    if max(usual := threads(), default=1) == 1:
        pytest.skip("BLAS has one thread anyway")
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for first, last in ((one, other), (other, one)):
            early, late = serial_blas(), serial_blas()
            first.submit(early.__enter__).result()
            last.submit(late.__enter__).result()
            first.submit(early.__exit__, None, None, None).result()
            assert set(threads()) == {1}
            last.submit(late.__exit__, None, None, None).result()
            assert threads() == usual
