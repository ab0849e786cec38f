import subprocess
import sys

import pytest

# Through PyDLL, `pause` waits for ever without releasing the GIL.
STUCK = """
import ctypes
from calib_nodes.nodes.support.deadline import exit_after
print("saved")
exit_after(1, {code})
ctypes.PyDLL(None).pause()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's timers")
@pytest.mark.parametrize("code", [0, 3])
def test_a_process_that_is_stuck_in_native_code_ends_with_its_own_exit_code(code):
    command = [sys.executable, "-c", STUCK.format(code=code)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout) == (code, "saved\n")
