"""Choosing devices, running tasks on threads, and showing progress."""

import _thread
import signal
import threading
import time

import jax
import pytest

import dsgejax as dj
from dsgejax.runtime import devices, progress, progress_bar, raise_if_stopped, run_on_workers, workers


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
@pytest.mark.parametrize("name", ["gpu", "GPU:0,1"])
def test_a_missing_gpu_is_an_error_with_the_install_command(name):
    with pytest.raises(dj.ModelError, match=r"pip install .*jax\[cuda"):
        dj.use_device(name)


@pytest.mark.parametrize("name", ["tpu", "gpu:", "gpu:a", "cpu:4096", None])
def test_unknown_devices_are_refused(name):
    with pytest.raises(dj.ModelError, match="There is no device"):
        dj.use_device(name)


def test_one_cpu_device_gives_a_worker_for_each_core_of_the_quota(tmp_path, monkeypatch):
    monkeypatch.setattr(devices.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(devices, "_CPU_QUOTA", tmp_path / "cpu.max")
    cpu = jax.devices("cpu")[0]
    for quota, cores in [("max 100000", 8), ("250000 100000", 3)]:
        (tmp_path / "cpu.max").write_text(quota)
        with jax.default_device(cpu):
            assert workers() == [cpu] * cores


def test_tasks_run_at_once_and_return_in_order():
    meeting = threading.Barrier(3, timeout=30)

    def task(number, place):
        meeting.wait()
        return number, place

    numbers, places = zip(*run_on_workers(task, range(6), "abc"), strict=True)
    assert (numbers, sorted(places)) == (tuple(range(6)), list("aabbcc"))


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize(
    ("stop", "error"), [(lambda: 1 / 0, ZeroDivisionError), (_thread.interrupt_main, KeyboardInterrupt)]
)
def test_an_error_or_an_interrupt_stops_the_other_tasks(stop, error):
    started, finished = [], []

    def task(number, _):
        started.append(number)
        if number == 1:
            stop()
        for _ in range(3000):
            raise_if_stopped()
            time.sleep(0.01)
        finished.append(number)

    with pytest.raises(error):
        run_on_workers(task, range(10), "ab")
    assert (sorted(started), finished) == ([0, 1], [])


def test_progress_in_a_log_is_plain_lines_and_quick_work_shows_none(capsys, monkeypatch):
    def shown(show):
        with progress_bar("[red]work", 2000, show) as advance:
            advance(1000)
        return tuple(capsys.readouterr())

    monkeypatch.delenv("FORCE_COLOR", raising=False)
    assert shown(True) == ("", "")
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    assert shown(False) == ("", "")
    assert shown(True)[1].startswith("[red]work: 1,000 of 2,000, about")
