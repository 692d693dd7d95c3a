import os
import time
from functools import partial

import pytest

from twoscale.runner.pool import Lost, execute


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
