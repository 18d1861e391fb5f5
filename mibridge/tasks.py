"""Run independent tasks: in turn, on threads that each drive an R worker, or on an executor."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from mibridge.arguments import flag, is_number, number_between, whole_number
from mibridge.errors import InputError
from mibridge.stopping import Stop, obeying

Result = TypeVar("Result")
Parallel = bool | int | Executor

POLL_SECONDS = 0.1


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Runner:
    """The ``parallel``, ``timeout`` and ``progress`` arguments of one call, checked."""

    def __init__(
        self, parallel: Parallel, timeout: float | None = None, progress: bool | None = None
    ) -> None:
        self.executor = parallel if isinstance(parallel, Executor) else None
        self.in_turn = isinstance(parallel, bool | np.bool_) and not parallel
        self.workers = available_cores()
        if is_number(parallel):
            self.workers = whole_number("parallel", parallel, 1)
        elif self.executor is None and not isinstance(parallel, bool | np.bool_):
            raise InputError(
                "parallel must be True, False, a number of workers or a "
                f"concurrent.futures.Executor, not {parallel!r}."
            )
        if timeout is not None and timeout != np.inf:
            timeout = number_between("timeout", timeout, 0, np.inf)
        self.stop = Stop(timeout)
        self.progress = None if progress is None else flag("progress", progress)

    def run(self, tasks: Sequence[Callable[[], Result]], description: str) -> list[Result]:
        """Every task's result, in order. The first error, or Ctrl-C, stops the others."""
        with self._progress_bar(len(tasks), description) as bar:
            if self.in_turn:
                results = []
                for task in tasks:
                    results.append(_run_task(task, self.stop))
                    bar.update()
                return results
            if self.executor is not None:
                return self._gather(self.executor, tasks, bar)
            with ThreadPoolExecutor(self.workers, thread_name_prefix="mibridge") as threads:
                return self._gather(threads, tasks, bar)

    def _gather(
        self, executor: Executor, tasks: Sequence[Callable[[], Result]], bar: Any
    ) -> list[Result]:
        futures = []
        try:
            for task in tasks:
                futures.append(executor.submit(_run_task, task, self.stop))
            pending = set(futures)
            while pending:
                self.stop.check()
                done, pending = wait(pending, POLL_SECONDS, FIRST_COMPLETED)
                for future in done:
                    future.result()
                bar.update(len(done))
        except BaseException:
            self.stop.cancelled.set()
            for future in futures:
                future.cancel()
            raise
        return [future.result() for future in futures]

    def _progress_bar(self, total: int, description: str) -> Any:
        from tqdm import tqdm

        shown = self.progress
        if shown is None:
            watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
            shown = watched and total > 1
        return tqdm(total=total, desc=description, disable=not shown, leave=False, unit="task")


def _run_task(task: Callable[[], Result], stop: Stop) -> Result:
    with obeying(stop):
        stop.check()
        return task()
