import pytest

from benchmarks.soak import judge
from tests.cases import slow


@pytest.mark.parametrize("seed", [1, *map(slow, (0, 4, 5, 29))])
def test_a_random_schedule_keeps_the_promise(seed):
    verdict = judge(seed, {4: "cg", 5: "ep"}.get(seed))
    assert verdict.breaches == []
    assert verdict.report.faults if seed != 29 else len(verdict.report.radios) == 2
