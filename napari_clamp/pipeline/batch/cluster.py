"""A batch's jobs on a Dask cluster whose workers see the same files. Each worker writes its own results."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from napari_clamp.errors import ClampError, InputError
from napari_clamp.message import Message, Setting
from napari_clamp.pipeline.batch.jobs import Job, Outcome, failure, run_job
from napari_clamp.pipeline.failures import explain

CONNECT_SECONDS = 10.0


def run_on_cluster(
    jobs: Sequence[Job], address: str, note: Callable[[str], None] = lambda _: None
) -> Generator[Outcome, None, None]:
    """Each job's outcome, as it ends. Dask gives the jobs of a worker that dies to another."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            note(f"The cluster has no workers yet, so the jobs wait. Start one with: dask worker {address}")
        futures = {client.submit(_run_there, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            job = futures[future]
            try:
                outcome = future.result()
            except CancelledError:
                raise ClampError(
                    f"{address}: the scheduler has gone, or cancelled the jobs. Run the same command to carry on."
                ) from None
            except KilledWorker:
                outcome = failure(job, "every worker that took it died, perhaps for want of memory.")
            except Exception as error:
                outcome = failure(job, explain(error) + " Every worker needs this version of napari-clamp.")
            yield outcome


def _run_there(job: Job) -> Outcome:
    if not job.result.parent.is_dir():
        return failure(job, f"a worker cannot see {job.result.parent}. All need the same files at the same paths.")
    return run_job(job)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            Message(Setting("scheduler"), " needs Dask's distributed package, which is not installed. Get the cluster ")
            + 'extra, with pip install ".[cluster]" in a checkout, or with pip install "dask[distributed]".'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({error}). Give the address that `dask scheduler` prints."
        ) from None
