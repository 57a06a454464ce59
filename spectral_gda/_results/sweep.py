"""Solving many problems, for every command: workers, progress, warm starts, failures and checkpoints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._interrupts import uninterrupted
from spectral_gda._progress import Pace
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.output import Output, saving_on_error
from spectral_gda._results.queue import COLD, Job, JobQueue, parents_of

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Task(Generic[Answer]):
    """What is done for each problem. It travels to the workers, so it must pickle and should be small."""

    # It takes a problem's coordinates and a hint from a solved neighbour, and returns the answer and a hint for the
    # problem's own neighbours. A hint is whatever helps the solver to start, and either one may be None.
    solve: Callable[[np.ndarray, Any], tuple[Answer, Any]]
    stage: str = "{done} of {size}"  # the stage that `progress` is told, with the counts filled in
    warm: bool = False  # whether hints are of use. If not, no problem waits for another


class Results(ABC, Generic[Answer]):
    """Where a sweep puts its answers, which come in any order. `Table` is the one that makes a Dataset of them."""

    done: np.ndarray  # for each problem, whether this run or an earlier one has dealt with it. `sweep` updates it

    @abstractmethod
    def add(self, number: int, answer: Answer) -> None:
        """Take the answer to the problem `number`."""

    @abstractmethod
    def fail(self, number: int, cause: str) -> None:
        """Record why the problem `number` has no answer."""

    def saved_hint(self, number: int) -> Any:
        """The hint of a problem that an earlier run has solved, if its file holds enough to give one."""
        return None

    def write(self, path: Path) -> None:
        """Save all that is there. Only a sweep that has an `output` asks for this."""
        raise NotImplementedError

    @property
    def succeeded(self) -> bool:
        """Whether the results are fit to replace an earlier file."""
        return bool(self.done.all())


class _Failure(NamedTuple):
    cause: str
    refused: bool = False  # whether the solver raised a CaseError, so that the input itself may be at fault


_LOST = _Failure("every worker that ran it died, most likely for lack of memory. Try fewer workers")


def sweep(
    task: Task[Answer],
    points: np.ndarray,
    results: Results[Answer],
    options: SweepOptions,
    output: Output | None = None,
    *,
    announce: bool = False,
    positions: np.ndarray | None = None,
) -> None:
    """Solve the problems at `points` (problem, coordinate) that `results` lacks. A coordinate may be NaN, for unknown.

    A problem that raises, or that kills every worker, costs only its own answer. But if all are refused, the input is
    bad: then no file is left, and the refusal of the point furthest from the origin is raised.
    `progress` is called after each problem and, with `announce`, before the first. Neighbours are those that
    are near in `positions`, or else in `points`.
    """
    size, done = len(points), int(results.done.sum())
    if done == size:
        return
    parents = parents_of(points if positions is None else positions) if task.warm else np.full(size, COLD)
    schedule = JobQueue(points, parents, results.done, results.saved_hint)
    distances = reduce(np.fmax, map(np.abs, points.T), np.zeros(size))
    furthest = distances.argmax()
    refused = 0  # how many problems raised a CaseError
    refusal = ""  # the message of the furthest one

    pace = Pace(f"Solving all {size:,}", size)  # Its clock starts after the first, when any workers are up.

    def save(*, checkpoint: bool = False) -> None:
        if output is not None:
            output.save(results.write, succeeded=results.succeeded, checkpoint=checkpoint)

    def report() -> None:
        options.progress(task.stage.format(done=done, size=size), done / size)

    # The cluster is closed last, so that the work is on disk even if closing it hangs.
    with ExitStack() as resources, saving_on_error(save, started=lambda: refused < done) as check_interrupt:
        if announce:
            report()
        client = resources.enter_context(options.cluster(size - done))
        for number, outcome in resources.enter_context(closing(_outcomes(task, schedule, client))):
            check_interrupt()  # Otherwise a problem that Ctrl-C cut short could be saved as failed.
            with uninterrupted():
                if isinstance(outcome, _Failure):
                    results.fail(number, outcome.cause)
                    schedule.release(number, None)
                    refused += outcome.refused
                    if number == furthest:
                        refusal = outcome.cause
                else:
                    answer, hint = outcome
                    results.add(number, answer)
                    schedule.release(number, hint)
                results.done[number] = True
                done += 1
            if refused == size:
                raise CaseError(refusal)
            if output is not None and refused < done and (output.due or done == size):
                save(checkpoint=done < size)
            pace.reached(done)
            report()


def _outcomes(task: Task, schedule: JobQueue, client: Any) -> Generator[tuple[int, Any], None, None]:
    """The number of each problem and what `_attempt` gives for it, as they finish here or on the `client`."""
    if client is None:
        while schedule:
            job = schedule.take()
            yield job.number, _attempt(task, job)
    else:
        from spectral_gda._results.cluster import distribute  # This imports Dask, which is slow and optional.

        yield from distribute(client, partial(_attempt, task), schedule, lost=_LOST)


def _attempt(task: Task[Answer], job: Job) -> tuple[Answer, Any] | _Failure:
    """Solve one problem. An exception becomes a `_Failure`, which any worker can send back."""
    try:
        return task.solve(job.point, job.hint)
    except CaseError as refusal:
        return _Failure(str(refusal), refused=True)
    except NoTorusError as refusal:
        return _Failure(str(refusal))
    except Exception as error:
        return _Failure(f"the solver raised {type(error).__name__}: {error}")
