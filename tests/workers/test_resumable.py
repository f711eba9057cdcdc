"""A plain function that works in turns."""

import pytest

from pyomo_alm.system.clock import Budget, Clock, OutOfTime
from pyomo_alm.workers.resumable import Resumable


def counting(done, failure=None):
    def work(budget):
        for number in range(3):
            done.append(number)
            budget.check()
        if failure:
            raise failure
        return "finished"

    return work


def test_it_goes_on_where_its_last_turn_ended():
    work = Resumable(counting(done := []), Clock())
    for expected in ([0], [0, 1]):
        work.run(Budget(0))
        assert done == expected and not work.done
    work.run(Budget())
    assert done == [0, 1, 2] and work.done and work.result == "finished"


def test_closing_ends_it_for_good():
    work = Resumable(counting(done := []), Clock())
    work.run(Budget(0))
    work.close()
    assert done == [0] and not work.done


@pytest.mark.parametrize("limit, error", [(0, OutOfTime), (100, KeyError)])
def test_what_it_raises_reaches_the_caller(limit, error):
    with pytest.raises(error):
        Resumable(counting([], KeyError()), Clock(limit)).run(Budget())
