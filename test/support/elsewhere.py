"""Work for a second process, which cannot import a test's own module."""

import os
import time

from calib_nodes.errors import InputError


def square_and_process(number):
    time.sleep(0.02)
    return number**2, os.getpid()


def refuse():
    raise InputError("refused")
