import os

import psutil
import pytest

from calib_nodes.errors import InputError
from calib_nodes.threads import alongside, end_second_process, offloaded, shared

from support.elsewhere import refuse, square_and_process


def test_both_processes_take_a_share_and_the_order_is_kept():
    before = psutil.Process().children()
    with alongside(with_process=True) as queue:
        other = queue(lambda: offloaded(square_and_process, 0)).result()[1]
        squares, processes = zip(*shared(square_and_process, range(30)), strict=True)
    assert squares == tuple(number**2 for number in range(30))
    assert set(processes) == {os.getpid(), other} and other != os.getpid()
    assert psutil.Process().children() == before


def test_a_second_process_that_was_ended_is_gone_and_later_work_starts_another():
    with alongside(with_process=True) as queue:
        _, first = queue(lambda: offloaded(square_and_process, 2)).result()
        end_second_process()
        assert not psutil.pid_exists(first)
        square, second = queue(lambda: offloaded(square_and_process, 3)).result()
    assert square == 9 and second not in (first, os.getpid()) and not psutil.pid_exists(second)


def test_with_no_second_process_the_work_stays_here():
    with alongside() as queue:
        assert queue(lambda: offloaded(os.getpid)).result() == os.getpid()
        assert shared(square_and_process, [3]) == [(9, os.getpid())]


def test_the_other_process_s_error_is_raised_here():
    with pytest.raises(InputError, match="refused"), alongside(with_process=True) as queue:
        queue(lambda: offloaded(refuse))


def test_a_process_that_dies_is_reported_and_not_waited_for():
    with pytest.raises(RuntimeError, match="code 7"), alongside(with_process=True) as queue:
        queue(lambda: offloaded(os._exit, 7))
