"""Where Python calls a kernel. These hold whether it came compiled or is compiled on import, and CI has the former."""

import os
import sys
import threading

import numpy as np
import pytest

from multiget.learning.records import CLUSTER, SERVER
from multiget.learning.stats import server_stats
from multiget.placement.repeats import find_firsts
from multiget_solvers.core.arrays import descending
from multiget_solvers.core.frame import restrict
from multiget_solvers.core.problem import Problem, credible, work_of
from multiget_solvers.kernels import extension

PROBLEM = Problem(np.array([2.0, 3.0]), np.array([0, 1, 2]), np.array([0, 1]), np.zeros(2), np.ones(2))
CHOSEN = np.array([1, 0])


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.skipif(os.environ.get("CI") != "true", reason="elsewhere there may be no C compiler")
def test_ci_runs_the_kernels_that_a_wheel_holds():
    assert extension.why_not() is None


@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param(CHOSEN.astype(np.float64), id="floats of the same size"),
        pytest.param(CHOSEN.astype(np.int32), id="narrower"),
        pytest.param(CHOSEN.astype(np.uint64), id="unsigned"),
        pytest.param(CHOSEN.astype(object), id="objects"),
        pytest.param(CHOSEN.astype("m8[s]"), id="durations"),
        pytest.param(CHOSEN.reshape(1, 2), id="two dimensions"),
        pytest.param(np.array(1), id="no dimension"),
        pytest.param(np.array([1, 9, 0, 9])[::2], id="strided"),
        pytest.param(CHOSEN[::-1], id="reversed"),
        pytest.param(read_only(CHOSEN.copy()), id="read-only"),
        pytest.param([1, 0], id="list"),
        pytest.param(CHOSEN.tobytes(), id="bytes"),
        pytest.param(None, id="None"),
    ],
)
def test_a_wrong_array_is_refused_alone_and_within_a_tuple(wrong):
    with pytest.raises(TypeError):
        work_of(PROBLEM, wrong)
    with pytest.raises(TypeError):
        work_of(PROBLEM._replace(replica=wrong), CHOSEN)


@pytest.mark.skipif(extension.why_not() is not None, reason="numba's own dispatcher does not look at these")
@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param(CHOSEN.astype(CHOSEN.dtype.newbyteorder()), id="the other byte order"),
        pytest.param(np.zeros(17, np.uint8)[1:].view(np.int64), id="not aligned"),
    ],
)
def test_an_array_that_the_processor_cannot_read_as_it_lies_is_refused(wrong):
    with pytest.raises(TypeError, match=r"argument 2 of .*work_of"):
        work_of(PROBLEM, wrong)


def test_records_must_have_the_same_fields():
    cluster, rows = np.zeros(1, CLUSTER), np.zeros(0, np.int64)
    assert len(server_stats(cluster, np.zeros(1, np.dtype(SERVER, copy=True)), rows, 0.0)) == 0
    for wrong in (
        np.zeros(1, CLUSTER),
        np.zeros(1, f"V{SERVER.itemsize}"),
        np.zeros(1, [("x", "u1", SERVER.itemsize)]),
    ):
        with pytest.raises(TypeError):
            server_stats(cluster, wrong, rows, 0.0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: work_of(PROBLEM),
        lambda: work_of(PROBLEM, CHOSEN, CHOSEN),
        lambda: work_of(tuple(PROBLEM), CHOSEN),
        lambda: restrict((CHOSEN,)),
        lambda: credible("1", 2.0),
        lambda: credible(None, 2.0),
        lambda: find_firsts("text", CHOSEN[:0], CHOSEN[:0], 0, CHOSEN[:0]),
    ],
)
def test_other_wrong_arguments_are_refused(call):
    with pytest.raises(TypeError):
        call()


def test_what_is_equivalent_is_taken():
    assert work_of(PROBLEM, CHOSEN.astype(np.longlong)).tolist() == [3, 2]
    assert credible(np.float32(1), 2) == credible(True, np.int16(2)) == 1


def test_a_call_keeps_nothing():
    values = np.arange(5.0)
    counted = values, descending(values).dtype
    before = [sys.getrefcount(one) for one in counted]
    for _ in range(1000):
        descending(values)
    assert [sys.getrefcount(one) for one in counted] == before


def test_a_long_kernel_lets_other_threads_run():
    """No thread is made to give up the GIL here, so this one gets it back only from the kernel, or at the end."""
    values, seen = np.random.default_rng(0).random(200_000), []

    def sort():
        for _ in range(200):
            if not seen:
                descending(values)
        seen.append("the end")

    interval, thread = sys.getswitchinterval(), threading.Thread(target=sort)
    sys.setswitchinterval(1000)
    try:
        thread.start()
        seen.append("this thread")
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen == ["this thread", "the end"]
