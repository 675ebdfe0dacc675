import os
import time

import pytest

from calibrate.errors import InputError
from calibrate.processes import Crew


def test_this_process_and_a_helper_share_the_tasks_and_keep_their_order():
    def task(number):
        time.sleep(0.02)
        return number, os.getpid()

    with Crew(2) as crew:
        for _ in range(200):  # until the helper has started
            numbers, processes = zip(*crew.map(task, [(number,) for number in range(8)]), strict=True)
            assert numbers == tuple(range(8))
            if len(set(processes)) == 2:
                break
    assert len(set(processes)) == 2
    assert os.getpid() in processes


def test_an_error_in_a_helper_reaches_the_caller():
    def task(parent):
        time.sleep(0.02)
        if os.getpid() != parent:
            raise InputError("from the helper")

    with pytest.raises(InputError, match="from the helper"), Crew(2) as crew:
        for _ in range(200):
            crew.map(task, [(os.getpid(),)] * 8)
