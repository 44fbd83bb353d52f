"""Run jobs in worker processes on this machine."""

from __future__ import annotations

import signal
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from ebsdreg.backends import Monitor
from ebsdreg.backends.cpu import available_cores
from ebsdreg.series.job import Job, Outcome

_POLL_SECONDS = 0.1
_IDLE_SECONDS = 30  # after which a worker whose parent was killed ends too
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def share_cores(jobs: int, workers: int | None, threads: int | None) -> tuple[int, int]:
    """Workers, and threads for each, that together fill the cores unless both are given."""
    cores = available_cores()
    workers = min(jobs, workers or max(1, cores // (threads or 1)))
    return workers, threads or max(1, cores // workers)


def run(
    jobs: Sequence[Job], workers: int | None, monitor: Monitor
) -> Generator[tuple[Job, Outcome], None, None]:
    workers, threads = share_cores(len(jobs), workers, jobs[0].options.threads)
    queue = deque(jobs)
    while queue:
        # A worker that dies takes the pool with it. Each pair that was under way is tried once
        # more on its own, which finds the culprit and leaves it all of the memory.
        for job in (yield from _until_broken(queue, workers, threads, monitor)):
            if (yield from _until_broken(deque([job]), 1, threads, monitor)):
                yield job, Outcome("its worker process died twice, probably for lack of memory")


def _until_broken(
    queue: deque[Job], workers: int, threads: int, monitor: Monitor
) -> Generator[tuple[Job, Outcome], None, list[Job]]:
    """Work the queue off, and return the jobs that were under way if a worker died."""
    from loky import ProcessPoolExecutor  # unlike Python's own, it needs no __main__ guard

    pool = ProcessPoolExecutor(
        workers, timeout=_IDLE_SECONDS, initializer=_leave_interrupts_to_the_parent, env=_ONE_THREAD
    )
    running: dict[Future[Outcome], Job] = {}
    try:
        while queue or running:
            monitor.check()
            while queue and len(running) < workers:
                future = pool.submit(queue[0].run, threads)
                running[future] = queue.popleft()
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=bool(running))
    return list(running.values())


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
