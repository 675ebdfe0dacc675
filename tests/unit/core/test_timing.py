import signal
import sys

import pytest

from calibrate.core.timing import check_time
from calibrate.reporting.terminal.printing import show_progress


class InterruptedWhileFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_ctrl_c_that_python_drops_still_stops_a_command(usual_handler, capsys, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", sys.__unraisablehook__)
    with pytest.raises(SystemExit) as ended, show_progress():
        InterruptedWhileFreed()
        check_time()
    assert ended.value.code == 130 and capsys.readouterr().err == "Stopped.\n"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    check_time()  # the next command starts afresh
