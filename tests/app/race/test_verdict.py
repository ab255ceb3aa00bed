import numpy as np
import pytest

from multiget.race import verdict
from multiget.race.timing import Timings


def judged(calls=1000, seed=0, failed=0, **scales):
    rng = np.random.default_rng(seed)
    timings = {name: Timings((scale * rng.lognormal(0, 0.5, calls)).tolist()) for name, scale in scales.items()}
    timings["multiget"].failed = failed
    result = {f"p{rank}": verdict.compare(timings, rank) for rank in (50, 99)}
    return result | {
        "clients": {name: verdict.figures(one) for name, one in timings.items()},
        "servers": [{"role": "replica"}],
    }


def test_the_comparison_is_with_the_best_of_the_others():
    result = judged(poor=9, good=2, multiget=1)
    assert (result["p50"]["against"], result["p50"]["ratio"]) == ("good", pytest.approx(2, rel=0.1))
    assert verdict.advice(result)[-1] == "The reader helps here."


def test_a_loss_is_called_a_loss():
    first, second, last = verdict.advice(judged(poor=9, good=1, multiget=3))
    assert float(first.removeprefix("At p50: multiget takes ").split()[0]) == pytest.approx(3, rel=0.1)
    assert second.endswith("times as long as good.")
    assert last == "The reader gains nothing here."


def test_luck_is_seldom_called_a_gain():
    results = [judged(calls=300, seed=seed, other=1, multiget=1) for seed in range(20)]
    assert sum(result["p99"]["ratio"] >= 1.1 for result in results) >= 3
    assert sum(result[rank]["verdict"] == "faster" for result in results for rank in ("p50", "p99")) <= 2


@pytest.mark.parametrize(("calls", "median"), [(0, "too few calls"), (100, "faster")])
def test_few_calls_say_nothing_of_the_tail(calls, median):
    result = judged(calls=calls, other=5, multiget=1)
    assert [result["p50"]["verdict"], result["p99"]["verdict"]] == [median, "too few calls"]


def test_a_reader_that_fails_is_not_recommended():
    assert verdict.advice(judged(failed=3, other=5, multiget=1))[-1].startswith("3 of the reader's calls failed")
