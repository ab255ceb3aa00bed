import numpy as np

from loadtest import quality
from loadtest.workloads import families


def test_both_general_solvers_agree_with_auto_and_no_rule_beats_them():
    cases = [case for case in families(0, 3) if case.family.endswith("24x12")]
    scores = quality.measure(cases, seconds=5)
    best = quality.best_known(scores)
    for name in ("HiGHS", quality.CP_SAT, quality.AUTO):
        proven = scores[name].proven
        assert proven.mean() > 0.5
        assert np.allclose(scores[name].makespan[proven], best[proven], rtol=1e-6)
    assert (scores["primary only"].makespan / best).mean() > 1.2
