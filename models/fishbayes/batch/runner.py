"""The one runner of batch work: studies, refits and strategy evaluations."""

import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from fishbayes.batch.checkpoint import Checkpoint
from fishbayes.batch.cluster import run_on_cluster
from fishbayes.batch.tasks import Outcome, attempt, in_worker, pack
from fishbayes.errors import InputError
from fishbayes.progress import announce, track

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """Why the task at ``index`` has no result. ``bad_input`` if it raised an ``InputError``."""

    index: int
    error: str
    traceback: str
    bad_input: bool


@dataclass(frozen=True)
class Batch(Generic[Result]):
    """``results`` in task order, with None for each of ``failures``.

    ``resumed`` counts the results that were read from the checkpoint.
    """

    results: list[Result | None]
    failures: list[Failure]
    resumed: int

    def require_all(self) -> list[Result]:
        """The results, for work that is no use in part; raises the first failure if any."""
        if not self.failures:
            return cast(list[Result], self.results)
        first = self.failures[0]
        if first.bad_input:
            raise InputError(first.error)
        raise RuntimeError(
            f"{len(self.failures)} of {len(self.results)} tasks failed. "
            f"Task {first.index}: {first.error}\n{first.traceback}"
        )


def run_batch(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = False,
    description: str = "Tasks",
) -> Batch[Result]:
    """Call a function on many tasks, on local processes or on a Dask cluster.

    Parameters
    ----------
    function
        Takes one task. Bind what all tasks share with ``functools.partial``.
    tasks
        Put each task's seed in the task, and the results will not depend on where they ran.
    workers
        Local processes: one a core by default, and 1 runs in this process.
    scheduler
        The address of a Dask cluster to run on instead.
    checkpoint
        A folder that keeps finished tasks, which are then not run again.
    progress
        Whether to show a progress bar.
    description
        The progress bar's label.

    Examples
    --------
    >>> fb.run_batch(abs, [-2, 3], workers=1).results
    [2, 3]
    """
    _check_placement(workers, scheduler)
    tasks = list(tasks)
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), function, tasks)
    done = {i: kept for i in range(len(tasks)) if store and (kept := store.load(i))}
    resumed = len(done)
    announce(
        f"{description}: {resumed} of {len(tasks)} already done", show=progress and resumed > 0
    )
    left = {index: task for index, task in enumerate(tasks) if index not in done}
    if left:
        with closing(_outcomes(function, left, workers, scheduler)) as outcomes:
            for index, outcome in track(outcomes, description, total=len(left), show=progress):
                done[index] = outcome
                if store and not outcome.error:
                    store.save(index, outcome)
    return _collect([done[index] for index in range(len(tasks))], resumed)


def _check_placement(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address like tcp://HOST:8786, not {scheduler!r}.")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a cluster has its own workers.")


def _outcomes(
    function: Callable[[Any], Any],
    tasks: Mapping[int, Any],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[int, Outcome]]:
    if scheduler is not None:
        return run_on_cluster(pack(function), _packed(tasks), scheduler)
    if workers != 1 and len(tasks) > 1 and not in_worker():
        from fishbayes.batch.processes import cores, run_in_processes

        if (workers := workers or cores()) > 1:
            return run_in_processes(pack(function), _packed(tasks), workers)
    return ((index, attempt(function, task)) for index, task in tasks.items())


def _packed(tasks: Mapping[int, Any]) -> dict[int, bytes]:
    return {index: pack(task) for index, task in tasks.items()}


def _collect(outcomes: list[Outcome], resumed: int) -> Batch[Any]:
    for message, category in dict.fromkeys(each for done in outcomes for each in done.warned):
        warnings.warn(message, category, stacklevel=3)
    failures = [
        Failure(index, outcome.error, outcome.traceback, outcome.bad_input)
        for index, outcome in enumerate(outcomes)
        if outcome.error
    ]
    return Batch([outcome.result for outcome in outcomes], failures, resumed)
