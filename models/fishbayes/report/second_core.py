"""Drawing a report's figures on two cores."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

from matplotlib.figure import Figure

from fishbayes.batch.processes import run_in_processes
from fishbayes.batch.tasks import pack
from fishbayes.errors import InputError
from fishbayes.page.report import Picture
from fishbayes.page.style import final_png


class SecondCore:
    """A worker process that draws figures while this one makes the next.

    All share one worker, which the first one starts: make that one before other work. It is for
    commands, since it knows nothing of fonts or settings that a program has given matplotlib.
    """

    def __init__(self) -> None:
        self._queue = _started_queue()

    def draw(self, figure: Figure) -> Picture:
        """A figure that the worker has not reached when it is wanted is drawn here instead."""
        sent = self._queue.submit(_in_worker, figure)
        return cache(lambda: (None if sent.cancel() else sent.result()) or final_png(figure))


@cache
def _started_queue() -> ThreadPoolExecutor:
    queue = ThreadPoolExecutor(1)
    queue.submit(_in_worker, Figure(figsize=(1, 1)))
    return queue


def _in_worker(figure: Figure) -> bytes | None:
    """None after any trouble. Drawing it in this process then mends that, or shows it."""
    try:
        ((_, outcome),) = run_in_processes(pack(final_png), {0: pack(figure)}, workers=1)
    except (InputError, OSError, RuntimeError):
        return None
    return None if outcome.warned else outcome.result
