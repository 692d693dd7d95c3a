"""On a local cluster on the loopback address."""

import os
import socket
from pathlib import Path

import distributed
import pytest

import twoscale
from twoscale.budget import checkpoint
from twoscale.runner import cluster
from twoscale.runner.pool import Lost, timed_out

LONG = 'kind = "order"\norder = 1\nexpansion = 0'


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        yield local.scheduler_address


def test_verdicts_equal_a_serial_run_and_workers_need_no_file(decay, address):
    serial, model = twoscale.verify(decay), twoscale.load(decay)
    decay.unlink()
    assert twoscale.verify(model, scheduler=address, timeout=600) == serial


def test_killing_a_worker_loses_nothing(tmp_path, address):
    def die_once(mark=str(tmp_path / "died")):
        if not Path(mark).exists():
            Path(mark).touch()
            os._exit(1)
        return "again"

    assert dict(cluster.execute([die_once, lambda: 2], address=address)) == {0: "again", 1: 2}


def test_a_timeout_stops_a_task_at_a_checkpoint_and_frees_the_worker(address):
    def endless():
        while True:
            checkpoint()

    found = dict(cluster.execute([endless, lambda: 2], address=address, timeout=0.1))
    assert isinstance(found[0], Lost)
    assert found[1] == 2


def test_an_interruption_frees_the_worker(address, tmp_path):
    def endless(mark=str(tmp_path / "begun")):
        Path(mark).touch()
        while True:
            checkpoint()

    def interrupt():
        if (tmp_path / "begun").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(cluster.execute([endless], address=address, timeout=600, tick=interrupt))
    # The threads of a worker take turns, so this runs only once the other has stopped.
    assert dict(cluster.execute([lambda: 2], address=address)) == {0: 2}


def test_a_search_past_its_timeout_is_inconclusive(decay, address):
    decay.write_text(f'{decay.read_text()}[[claim]]\nid = "long"\n{LONG}')
    found = twoscale.verify(f"{decay}::long", examples=100_000, scheduler=address, timeout=0.5)[0]
    assert (found.verdict, found.reason) == ("inconclusive", timed_out(0.5).reason)


def test_an_unreachable_scheduler_is_bad_input(decay, run):
    # The port is ours, and nothing listens on it.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = run("verify", decay, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert done.returncode == 2
    assert "cannot reach" in done.stderr


def test_repairs_are_sought_on_the_workers(address):
    (result,) = twoscale.verify("sis-age/nu-given", scheduler=address, timeout=600, repair=True)
    assert result.evidence["repairs"][0]["formula"] == "0.778"
