"""Where tasks run: here, on the local cores, or on a Dask cluster. Each yields ``(index, result)`` as tasks finish."""

import concurrent.futures
import contextlib
import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection

import cloudpickle

from dsp_blocks._core import InputError, RunError
from flowgraphs._signals import leave_signals_to_parent
from flowgraphs._studies.fingerprint import code_digest, modules_behind
from flowgraphs._studies.task import Task

Results = Generator[tuple[int, str], None, None]

_POOL_START_SECONDS = 2.0  # about what it takes new processes to import numba and load the kernels
_CONNECT_SECONDS = 5


def run_locally(tasks: Sequence[Task], workers: int | None) -> Results:
    """On some processes. By default on all cores, once the job has proved long enough to repay starting them."""
    import loky

    cores, done, began = workers or loky.cpu_count(), 0, time.monotonic()
    if multiprocessing.current_process().daemon:  # a worker of a Pool or of Dask, which may have no children
        if workers and workers > 1:
            logging.getLogger("pilotless").warning("pilotless: workers is ignored: a pool's worker cannot start others")
        cores = 1
    worth_it = workers is not None
    while done < len(tasks) and not (worth_it and cores > 1 and len(tasks) - done > 1):
        start = time.monotonic()
        yield done, tasks[done]()
        done, now = done + 1, time.monotonic()
        worth_it = min(now - began, (now - start) * (len(tasks) - done) / 2) > _POOL_START_SECONDS
    if done == len(tasks):
        return
    lifeline, own_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        min(cores, len(tasks) - done),
        initializer=_follow,
        initargs=(lifeline,),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    try:
        futures = {pool.submit(_unpack_and_run, _pack(tasks[n]), None): n for n in range(done, len(tasks))}
        for future in concurrent.futures.as_completed(futures):
            yield futures[future], future.result()
    except concurrent.futures.BrokenExecutor:
        raise RunError("workers: one was killed, perhaps for lack of memory; run again with fewer") from None
    finally:
        pool.shutdown(kill_workers=True)
        own_end.close()
        lifeline.close()


def _follow(lifeline: Connection) -> None:
    """Make this worker leave signals to its parent, and end when the parent does, however that ends."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    leave_signals_to_parent()
    threading.Thread(target=watch, daemon=True).start()


def run_on_cluster(tasks: Sequence[Task], scheduler: str) -> Results:
    """On the workers of a Dask scheduler, which hands a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: Dask is not installed; pip install 'pilotless[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler: {scheduler!r} is no address ({error}); give tcp://HOST:PORT") from None
    except (OSError, TypeError) as error:
        raise RunError(f"scheduler: none answers at {scheduler} ({error}); start one with `dask scheduler`") from None
    with client:
        futures = client.map(_unpack_and_run, list(map(_pack, tasks)), digest=code_digest(), pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        try:
            for future, result in distributed.as_completed(futures, with_results=True, loop=client.loop):
                if future.status != "finished":
                    raise concurrent.futures.CancelledError
                yield indices[future.key], result
        except (concurrent.futures.CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError):
            raise RunError(f"scheduler: the cluster at {scheduler} lost the work; check it, and run again") from None


def _pack(task: Task) -> bytes:
    """The user's classes travel by value, since a worker may not have the files that define them."""
    modules = modules_behind(task.scenario.algorithms.own)
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(task)
        except Exception as error:
            raise InputError(f"workers: your own classes cannot be sent to them ({error}); use workers=1") from None


def _unpack_and_run(parcel: bytes, digest: str | None) -> str:
    if digest not in (None, code_digest()):
        raise RunError("scheduler: a worker has another version of pilotless or NumPy; install the same on all")
    return cloudpickle.loads(parcel)()
