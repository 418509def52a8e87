"""Local worker processes."""

import math
import os
import subprocess
import sys
import time

import pytest

from polydiag import PolydiagError, PolydiagWarning
from polydiag._support.errors import warn
from polydiag.service.executors._choice import executor_for

UNGUARDED = """
import math
from polydiag.service.executors import executor_for

def own(x):
    return x + 1

print("started")
with executor_for(workers=2) as pool:
    print(list(pool.map(math.sqrt, [1, 4])), pool.submit(own, 1).result())
"""


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "started\n[1.0, 2.0] 2\n"
    assert "runs in this one" in done.stderr


def test_errors_warnings_and_deaths_stay_with_their_task():
    with executor_for(workers=2) as pool:
        assert pool.submit(os.getpid).result() != os.getpid()
        assert pool.submit(os.getenv, "MKL_NUM_THREADS").result() == "1"
        assert isinstance(pool.submit(math.sqrt, -1).exception(), ValueError)
        assert isinstance(pool.submit(os._exit, 3).exception(), PolydiagError)
        assert pool.submit(print, "noise on the channel").result() is None
        with pytest.warns(PolydiagWarning, match="from afar"):
            pool.submit(warn, "from afar").result()
        with pytest.warns(PolydiagWarning, match="runs in this one"):
            assert pool.submit(lambda: 7).result() == 7


def test_an_interrupt_stops_running_tasks():
    with pytest.raises(KeyboardInterrupt), executor_for(workers=2) as pool:
        pool.submit(os.getpid).result()
        futures = [pool.submit(time.sleep, 600) for _ in range(4)]
        raise KeyboardInterrupt
    assert all(future.cancelled() or future.exception() for future in futures)


def test_one_task_starts_no_process():
    with executor_for(workers=8, tasks=1) as pool:
        assert pool.submit(os.getpid).result() == os.getpid()


def test_a_malformed_address_is_refused_before_connecting():
    pytest.importorskip("distributed")
    with pytest.raises(PolydiagError, match="not the address"), executor_for("cluster"):
        pass
