"""Where a batch's takes run: side by side on this computer, or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ...core.errors import RigtraceError
from .entries import Entry, Outcome, run

_CONNECT_TIMEOUT = 15  # seconds


def run_locally(entries: Sequence[Entry], jobs: int) -> Iterator[Outcome]:
    """Run `jobs` takes at a time. Yields outcomes in order of completion."""
    pool = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(run, entry) for entry in entries]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_on_cluster(entries: Sequence[Entry], address: str) -> Iterator[Outcome]:
    """Run the takes on a Dask cluster. Yields outcomes in order of completion.

    The scheduler gives a dead worker's take to another, which resumes it from the journal.
    """
    try:
        import distributed
    except ImportError as error:
        raise RigtraceError(
            "--scheduler needs Dask, which is not in the extension. In a checkout of Rigtrace, "
            'run: pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise RigtraceError(f"{address}: no Dask scheduler answers there ({error}).") from error
    with client:
        names = {client.submit(run, entry, pure=False): entry.name for entry in entries}
        for future in distributed.as_completed(names):
            try:
                yield future.result()
            except Exception as error:  # the Dask workers crashed, or lack Rigtrace
                yield Outcome(names[future], "failed", message=f"{type(error).__name__}: {error}")
