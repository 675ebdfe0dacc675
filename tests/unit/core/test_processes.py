import os
import subprocess
import sys
import time

import psutil
import pytest

from calibrate.core.errors import InputError
from calibrate.core.processes import ProcessPool


def test_this_process_and_a_helper_share_the_tasks_and_keep_their_order():
    def task(number):
        time.sleep(0.02)
        return number, os.getpid()

    with ProcessPool(1) as pool:
        for _ in range(200):  # until the helper has started
            numbers, processes = zip(*pool.map(task, [(number,) for number in range(8)]), strict=True)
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

    with pytest.raises(InputError, match="from the helper"), ProcessPool(1) as pool:
        for _ in range(200):
            pool.map(task, [(os.getpid(),)] * 8)


PARENT = """
import os, sys, time
from calibrate.core.processes import ProcessPool
pool = ProcessPool(1)
pool.submit(exec, "import os; os.getppid = lambda known=os.getppid(): known").result()  # as on Windows
print(pool.submit(os.getpid).result(), flush=True)
pool.submit(time.sleep, 600)
if sys.argv[1] == "shut down":
    pool.close()
else:
    time.sleep(600)
"""


def has_ended(process):
    for _ in range(600):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    process.kill()
    return False


def test_a_helper_ends_with_its_killed_parent_where_the_parents_id_never_changes():
    with subprocess.Popen([sys.executable, "-c", PARENT, "wait"], stdout=subprocess.PIPE) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        assert has_ended(helper)


def test_helpers_are_stopped_quietly_where_there_is_no_pgrep():
    ended = subprocess.run(
        [sys.executable, "-c", PARENT, "shut down"],
        env=os.environ | {"PATH": ""},
        capture_output=True,
        timeout=120,
    )
    assert (ended.returncode, ended.stderr) == (0, b"")
