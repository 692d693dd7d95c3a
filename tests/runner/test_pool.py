import os
import subprocess
import sys
import time
from functools import partial

import pytest

import twoscale
from twoscale.runner import pool
from twoscale.runner.pool import Lost, execute


@pytest.fixture(autouse=True, params=sorted({pool.START_METHOD, "spawn"}))
def start_method(request, monkeypatch):
    monkeypatch.setattr(pool, "START_METHOD", request.param)
    return request.param


def test_a_dead_worker_costs_only_its_own_task():
    tasks = [partial(abs, -1), partial(os._exit, 9), partial(abs, -2), partial(abs, -3)]
    values = dict(execute(tasks, jobs=2))
    assert "died" in values.pop(1).reason
    assert values == {0: 1, 2: 2, 3: 3}


def test_a_task_that_runs_too_long_is_stopped():
    values = dict(execute([partial(time.sleep, 600), partial(abs, -1)], jobs=1, timeout=2))
    assert isinstance(values[0], Lost)
    assert values[1] == 1


def test_an_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(execute([partial(divmod, 1, 0)], jobs=1))


def test_the_start_of_a_worker_does_not_count_against_the_timeout():
    slow = partial(time.sleep, 1.5)
    assert dict(execute([partial(abs, -1)], jobs=1, timeout=1, setup=slow)) == {0: 1}


def test_workers_end_with_a_parent_that_is_killed(start_method):
    script = f"""
from functools import partial
from twoscale.runner import pool
pool.START_METHOD = "{start_method}"
task = partial(exec, "import time; print('busy', flush=True); time.sleep(600)")
list(pool.execute([task, task], jobs=2))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline()
        parent.kill()
        # The pipe ends only once every worker has closed it.
        parent.communicate(timeout=120)


def test_verdicts_equal_those_in_this_process(decay):
    assert twoscale.verify(decay, timeout=600) == twoscale.verify(decay)
