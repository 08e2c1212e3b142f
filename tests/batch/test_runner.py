import os
import subprocess
import sys
import threading
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fishbayes import ConvergenceWarning, InputError
from fishbayes.batch import run_batch
from fishbayes.batch.checkpoint import fingerprint


@pytest.mark.parametrize("workers", [1, 2])
def test_results_are_in_task_order_wherever_they_ran(workers):
    def draw(seed):
        return np.random.default_rng(seed).normal()

    assert run_batch(draw, range(9), workers=workers).require_all() == [draw(n) for n in range(9)]


def test_one_worker_is_this_process_and_needs_no_pickling():
    lock = threading.Lock()
    batch = run_batch(lambda _: (os.getpid(), lock), range(2), workers=1)
    assert batch.results == [(os.getpid(), lock)] * 2


def test_workers_keep_their_function_and_outlive_a_batch():
    def count_calls(calls, _):
        calls.append(None)
        return os.getpid(), len(calls)

    first = run_batch(partial(count_calls, []), range(8), workers=2).results
    workers = {pid for pid, _ in first}
    assert len(workers) == 2
    assert sum(calls == 1 for _, calls in first) == 2
    assert set(run_batch(lambda _: os.getpid(), range(4), workers=2).results) == workers


def test_a_batch_inside_a_worker_starts_no_more_processes():
    def nested(_):
        return run_batch(lambda _: os.getpid(), range(2), workers=2).results == [os.getpid()] * 2

    assert run_batch(nested, range(2), workers=2).results == [True, True]


@pytest.mark.parametrize("workers", [1, 2])
def test_failures_are_reported_beside_the_other_results(workers):
    batch = run_batch(lambda n: 6 // n, [3, 0, 2], workers=workers)
    assert batch.results == [2, None, 3]
    (failure,) = batch.failures
    assert failure.index == 1
    assert failure.error.startswith("ZeroDivisionError")
    with pytest.raises(RuntimeError, match=r"(?s)1 of 3 tasks failed.*Traceback"):
        batch.require_all()


def test_bad_input_and_warnings_come_back_from_workers_as_themselves():
    def complain(task):
        if task:
            raise InputError("catch is negative.")
        warnings.warn("Not converged", ConvergenceWarning, stacklevel=1)

    with pytest.warns(ConvergenceWarning, match="Not converged"):
        batch = run_batch(complain, [0, 1], workers=2)
    with pytest.raises(InputError, match=r"^catch is negative\.$"):
        batch.require_all()


def test_a_dead_worker_costs_only_the_task_that_always_kills_it(tmp_path):
    def die(task):
        if task == "always" or (task == "once" and not (tmp_path / "died").exists()):
            (tmp_path / ("died" if task == "once" else "other")).touch()
            os._exit(1)
        return task

    batch = run_batch(die, ["a", "once", "always", "b"], workers=2)
    assert batch.results == ["a", "once", None, "b"]
    assert "worker died" in batch.failures[0].error


def test_an_interrupted_run_resumes(tmp_path):
    def square(task):
        if task == 3 and (tmp_path / "interrupt").exists():
            raise KeyboardInterrupt
        return task**2

    (tmp_path / "interrupt").touch()
    with pytest.raises(KeyboardInterrupt):
        run_batch(square, range(5), workers=1, checkpoint=tmp_path / "kept")
    (tmp_path / "interrupt").unlink()
    batch = run_batch(square, range(6), workers=2, checkpoint=tmp_path / "kept")
    assert (batch.results, batch.resumed) == ([0, 1, 4, 9, 16, 25], 3)


def test_other_settings_failed_tasks_and_damaged_files_are_run_again(tmp_path):
    def run(numerator):
        divide = partial(divmod, numerator)
        return run_batch(divide, [0, 2, 3], workers=1, checkpoint=tmp_path)

    assert [run(7).resumed, run(7).resumed] == [0, 2]
    damaged = next(tmp_path.glob("*.task"))
    damaged.write_bytes(damaged.read_bytes()[:-3])
    assert (run(7).resumed, run(7).results) == (1, [None, (3, 1), (2, 1)])
    other = run(8)
    assert (other.resumed, other.results) == (0, [None, (4, 0), (2, 2)])


def test_fingerprints_tell_apart_code_closures_and_arrays():
    def scaled(factor):
        return lambda x: x * factor

    values = [lambda x: x + 1, lambda x: x + 2, lambda x: x - 1, scaled(1), scaled(2)]
    values += [np.zeros(5000), np.r_[np.zeros(4999), 1], {"a"}, {"b"}, "1", 1, b"1"]
    assert len({fingerprint(value) for value in values}) == len(values)
    assert fingerprint(scaled(2)) == fingerprint(scaled(2))


def test_a_tables_fingerprint_follows_its_content_and_not_its_use():
    def tables(catch=2.0, year=2001, stock="GOM"):
        frame = pd.DataFrame({"catch": [1.0, catch], "stock": stock}, index=[2000, year])
        return [frame, xr.Dataset(frame.rename_axis("year"))]

    frame, dataset = used = tables()
    assert frame.loc[2001, "catch"] == dataset["catch"].sel(year=2001) == 2
    assert dataset["catch"].attrs == {}
    assert fingerprint(used) == fingerprint(used) == fingerprint(tables())
    changed = [*tables(), *tables(catch=3.0), *tables(year=2002), *tables(stock="SNE")]
    assert len(set(map(fingerprint, changed))) == 8


@pytest.mark.slow
def test_an_unguarded_script_runs_once_and_resumes_until_its_code_changes(tmp_path):
    (tmp_path / "study.py").write_text(
        "from fishbayes.batch import run_batch\n"
        "from rules import rule\n"
        "names = {'a', 'b', 'c', 'd'}\n"
        "batch = run_batch(lambda n: rule(n) + len(names), [1, 2], workers=2, checkpoint='kept')\n"
        "print(batch.results, batch.resumed)\n"
    )

    def run(factor, hash_seed):
        (tmp_path / "rules.py").write_text(f"def rule(n):\n    return {factor} * n\n")
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output(
            [sys.executable, "study.py"], cwd=tmp_path, env=environment, text=True
        )

    assert [run(1, "1"), run(1, "2"), run(10, "2")] == ["[5, 6] 0\n", "[5, 6] 2\n", "[14, 24] 0\n"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="elsewhere an orphan leaves when it is idle")
def test_workers_stop_when_their_caller_is_killed():
    script = (
        "import time; from fishbayes.batch import run_batch\n"
        "run_batch(lambda _: (print('up', flush=True), time.sleep(600)), [1, 2], workers=2)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as caller:
        assert caller.stdout.readline().startswith("up")
        caller.kill()
        # The pipe closes only once every worker that inherited it has gone.
        assert set(caller.communicate(timeout=120)[0]) <= set("up\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 1.5}, "whole number"),
        ({"scheduler": " "}, "must be an address"),
        ({"workers": 2, "scheduler": "unused"}, "not both"),
    ],
)
def test_bad_placement_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_batch(abs, [1], **options)


def test_work_that_cannot_travel_or_be_kept_is_refused(tmp_path):
    with pytest.raises(InputError, match="workers=1"):
        run_batch(id, [threading.Lock(), None], workers=2)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        run_batch(abs, [1], checkpoint=tmp_path / "file")
