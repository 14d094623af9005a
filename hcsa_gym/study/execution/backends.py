"""Tasks run in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import functools
import os
import pickle
import queue
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

from agents.common import COMPILING, announce_compiling, calls, require_extra
from hcsa_gym.choices.keys import package_digest
from hcsa_gym.choices.user_code import pack
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.adapter import failure
from hcsa_gym.study.execution.tasks import Task
from hcsa_gym.study.execution.worker import Outcomes, Report, run_task
from hcsa_gym.trace import Checkpoints

_CONNECT_SECONDS = 10
# Below this much work, starting workers takes longer than doing it.
_WORTH_WORKERS_SECONDS = 3.0
_KILLS_WORKERS = (
    "its worker died, also when it ran alone. It or its env may crash, or need more memory than there is"
)
_IS_COMPILING = b"compiling"  # a local worker leaves it to its parent to say so, once for all
_local_inbox: "_Inbox"  # in a local worker, the queue to its parent


class _Inbox(Protocol):
    def put(self, message: bytes, /) -> None: ...
    def get_nowait(self) -> bytes: ...


class Connection(NamedTuple):
    """A connection holds where tasks go, where progress arrives, and the function by which it is sent."""

    executor: concurrent.futures.Executor
    inbox: _Inbox
    send: Callable[[bytes], None]


class Here:
    """This backend runs tasks in the present process."""

    def count_workers(self) -> int:
        return 1

    def run(self, tasks: Sequence[Task], checkpoints: Checkpoints, report: Report) -> Iterator[Outcomes]:
        return (run_task(task, checkpoints, report) for task in tasks)


class Workers:
    """This backend uses any executor. A task holds all that a worker needs, so no disk is shared."""

    def __init__(
        self, connect: Callable[[], Connection], count_workers: Callable[[], int], death: type[Exception]
    ) -> None:
        """``connect`` is called again after the error ``death``, which says that a worker has died."""
        self.count_workers, self._connect, self._death = count_workers, connect, death
        self._connection = connect()

    def run(self, tasks: Sequence[Task], checkpoints: Checkpoints, report: Report) -> Iterator[Outcomes]:
        """Run the tasks. After a worker's death, each agent that was lost runs alone, to find the cause."""
        waiting = list(reversed(tasks))
        while waiting:
            lost = yield from self._until_a_death(waiting, checkpoints, report)
            culprits: set[str] = set()
            for alone in [task._replace(pairings=[pairing]) for task in lost for pairing in task.pairings]:
                (pairing,) = alone.pairings
                if pairing.key not in culprits and (
                    yield from self._until_a_death([alone], checkpoints, report)
                ):
                    culprits.add(pairing.key)
                    yield {pairing.key: failure(pairing.agent.label, alone.seeds, None, _KILLS_WORKERS)}
            waiting = [task for task in waiting if not {p.key for p in task.pairings} <= culprits]

    def _until_a_death(
        self, waiting: list[Task], checkpoints: Checkpoints, report: Report
    ) -> Generator[Outcomes, None, list[Task]]:
        """Run tasks from the end of the list, and return those that were lost, if any."""
        executor, inbox, send = self._connection
        running: dict[concurrent.futures.Future[Outcomes], Task] = {}
        lost: list[Task] = []
        while running or (waiting and not lost):
            room = 2 * self.count_workers() + 2  # a task may hold a whole table, so few are packed at a time
            while waiting and not lost and len(running) < room:
                task = waiting.pop()
                definitions = [definition for p in task.pairings for definition in p.agent.definitions]
                definitions += [measure.function for measure in task.pairings[0].measures]
                payload = pack(task, task.env.source, *definitions)
                try:
                    running[executor.submit(_run_packed, payload, package_digest(), checkpoints, send)] = task
                except self._death:
                    lost.append(task)
            done, _ = concurrent.futures.wait(running, 0.2, concurrent.futures.FIRST_COMPLETED)
            with contextlib.suppress(queue.Empty):
                while True:
                    message = inbox.get_nowait()
                    if message == _IS_COMPILING:
                        announce_compiling()
                    else:
                        report(pickle.loads(message))
            for future in sorted(
                done, key=lambda future: future.cancelled() or future.exception() is not None
            ):
                task = running.pop(future)
                if not future.cancelled() and isinstance(future.exception(), self._death):
                    lost.append(task)
                else:
                    yield _result(future)
        if lost:
            self._connection = self._connect()
        return lost


class Pool:
    """A pool holds the workers. Entering it reaches the cluster, and local ones start when needed."""

    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        self._jobs, self._scheduler = jobs, scheduler
        self._stack = contextlib.ExitStack()
        self._workers: Workers | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._workers = self._stack.enter_context(dask_cluster(self._scheduler))
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def backend_for(self, runs: int, seconds: float) -> Here | Workers:
        """Return where to do so many runs, which take about so much processor time."""
        if self._workers is None and runs and self._jobs != 1:
            if self._jobs is None and seconds < _WORTH_WORKERS_SECONDS:
                return Here()
            count = min(self._jobs or available_cores(), runs)
            if count > 1:
                self._workers = self._stack.enter_context(local_processes(count))
        return self._workers or Here()


def _result(future: concurrent.futures.Future[Outcomes]) -> Outcomes:
    try:
        return future.result()
    except (ValueError, OSError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ValueError(
            f"A worker could not run its task ({cause}). "
            "Finished work is kept. Check its memory and that hcsa-gym is installed there, or use one job."
        ) from error


def _run_packed(
    payload: bytes, digest: str, checkpoints: Checkpoints, send: Callable[[bytes], None]
) -> Outcomes:
    if digest != package_digest():
        raise ValueError("A worker has another version of hcsa-gym. Install the same one everywhere.")
    outcomes = run_task(pickle.loads(payload), checkpoints, lambda progress: send(pickle.dumps(progress)))
    for outcome in outcomes.values():
        if isinstance(outcome, AgentError) and outcome.__cause__:  # pickling keeps notes, but no traceback
            outcome.add_note("In a worker:\n" + calls(outcome.__cause__))
    return outcomes


def available_cores() -> int:
    """Count the cores, within the limits of a container or a batch system."""
    import loky

    return int(loky.cpu_count())


@contextlib.contextmanager
def local_processes(workers: int) -> Iterator[Workers]:
    """Start workers with loky, which does not rerun a script that lacks a main guard."""
    import loky
    from loky.process_executor import TerminatedWorkerError

    # loky replaces a worker that has grown, as after a large batch. No work is lost.
    warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with contextlib.ExitStack() as stack:

        def connect() -> Connection:
            stack.close()
            inbox = loky.backend.get_context().Queue()  # a worker may have died with the last one's lock
            executor = loky.ProcessPoolExecutor(
                workers, initializer=_start_local_worker, initargs=(inbox, os.getpid()), env=one_thread
            )
            stack.callback(executor.shutdown, kill_workers=True)
            return Connection(executor, inbox, _send_to_parent)

        yield Workers(connect, lambda: workers, TerminatedWorkerError)


def _start_local_worker(inbox: _Inbox, parent: int) -> None:
    global _local_inbox
    _local_inbox = inbox
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    COMPILING.addFilter(_leave_notice_to_parent)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent or os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _leave_notice_to_parent(_: object) -> bool:
    _send_to_parent(_IS_COMPILING)
    return False


def _send_to_parent(message: bytes) -> None:
    _local_inbox.put(message)


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Workers]:
    """Connect to the workers of a running scheduler."""
    require_extra("dask", "--scheduler", "distributed")
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client:
        inbox, topic = queue.SimpleQueue[bytes](), f"hcsa-gym-{uuid.uuid4().hex}"
        client.subscribe_topic(topic, lambda event: inbox.put(event[1]))
        executor = client.get_executor(pure=False)
        try:
            connection = Connection(executor, inbox, functools.partial(_send_to_client, topic))
            yield Workers(
                lambda: connection, lambda: max(1, len(client.nthreads())), distributed.KilledWorker
            )
        finally:
            executor.shutdown(wait=False)


def _send_to_client(topic: str, message: bytes) -> None:
    import distributed

    distributed.get_worker().log_event(topic, message)
