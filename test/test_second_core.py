import os
from contextlib import closing

import psutil
import pytest

from calib_nodes.errors import InputError
from calib_nodes.processes import Helper
from calib_nodes.threads import mapped

from support.elsewhere import refuse, square_and_process


def test_threads_keep_the_order_and_pass_an_error_on():
    assert mapped(square_and_process, range(9)) == [(k**2, os.getpid()) for k in range(9)]
    with pytest.raises(InputError, match="refused"):
        mapped(lambda _: refuse(), range(3))


def test_a_second_process_answers_in_order_and_is_gone_once_closed():
    with closing(Helper(square_and_process)) as process:
        for number in range(9):
            process.send(number)
        squares, ids = zip(*(process.receive() for _ in range(9)), strict=True)
    assert squares == tuple(number**2 for number in range(9))
    (other,) = set(ids)
    assert other != os.getpid() and not psutil.pid_exists(other)


def test_the_other_process_s_error_is_raised_here():
    with closing(Helper(refuse)) as process:
        process.send()
        with pytest.raises(InputError, match="refused"):
            process.receive()


def test_a_process_that_dies_is_reported_and_not_waited_for():
    with closing(Helper(os._exit)) as process:
        process.send(7)
        with pytest.raises(RuntimeError, match="code 7"):
            process.receive()
