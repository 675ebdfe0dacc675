"""Jobs run on this machine's cores or on a Dask cluster. Each carries its files, so no disk is shared."""

import hashlib
import json
import shutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.processes import ProcessPool, call_on_one_thread, count_cores
from calibrate.core.timing import POLLING_INTERVAL, check_cancelled
from calibrate.spec.document import REMOVE
from calibrate.storage.migrations.job_digests import list_old_batch_digests
from calibrate.storage.stored_inputs import CONFIG, PackedInputs, pack_run_inputs
from calibrate.study.inputs.originals import is_original
from calibrate.study.loading import Config
from calibrate.study.study import Study, read_study
from calibrate.version import __version__

Key = TypeVar("Key")

# A job keeps a core busy, and matplotlib's settings belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()
_SECONDS_TO_CONNECT = 10


@dataclass(frozen=True)
class Job:
    """A job is one fit of a batch or a backtest, with all its files, for this `version` of epicalibrate."""

    inputs: PackedInputs
    version: str = __version__

    @property
    def files(self) -> dict[str, str]:
        """Return the text of `config.toml` and of each file that it names, by the name of the file."""
        return self.inputs.format_files()

    @cached_property
    def digest(self) -> str:
        """Return the SHA-256 of the job's keys and files, by which its stored result is recognised.

        The originals of its series are left out, since they hold the day of reading and change no draw.
        """
        files = {name: text for name, text in self.inputs.files.items() if not is_original(name)}
        content = json.dumps([self.inputs.document.to_dict(), sorted(files.items())], default=str)
        return hashlib.sha256(content.encode()).hexdigest()

    def with_file(self, name: str, text: str) -> "Job":
        """Return the job with one more file for its worker."""
        return replace(self, inputs=replace(self.inputs, files=self.inputs.files | {name: text}))

    def without_time_limit(self) -> "Job":
        """Return the job without `[sampler] max_seconds`, on which a converged run does not depend."""
        document = self.inputs.document.revise(sampler={"max_seconds": REMOVE})
        return replace(self, inputs=replace(self.inputs, document=document))

    def matches_batch_digest(self, stored: str) -> bool:
        """Return whether the digest that a batch of any version stored with a series is of this job."""
        unlimited = self.without_time_limit()
        if stored == unlimited.digest:
            return True
        return any(stored in list_old_batch_digests(job.inputs) for job in (unlimited, self))


def make_batch_job(config: Config) -> Job:
    """Return the job that runs the config of one series. A worker uses one core, whatever the config says."""
    return Job(pack_run_inputs(config, sampler={"cores": REMOVE}))


@dataclass(frozen=True)
class Failure:
    """A job that could not be done gives this in place of its result."""

    reason: str


#: What a worker does with the study of each job. Its result goes back to the main process.
Work = Callable[[Study], Any]


def _do_job(work: Work, job: Job, scratch: Path | None) -> Any:
    """Return the result of `work` or a Failure. This runs in a worker, in a new folder under `scratch`."""
    if job.version != __version__:
        return Failure(
            say(
                "a worker has epicalibrate {version}, and not {other_version}. Install the same on all.",
                version=__version__,
                other_version=job.version,
            )
        )
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="calibrate-", dir=scratch) as folder:
        for name, text in job.files.items():
            write_text(Path(folder) / name, text)
        try:
            study = read_study(Path(folder) / CONFIG)
            return call_on_one_thread(work, replace(study, settings=replace(study.settings, cores=1)))
        except InputError as error:
            return Failure(str(error.rename_path(Path(folder) / CONFIG, say("the config"))))


class _ThisMachine(ProcessPool):
    """This pool's processes work in the folder `scratch`, which is removed even if they are killed."""

    def __init__(self, processes: int, scratch: Path | None) -> None:
        super().__init__(processes)
        if scratch is None:
            scratch = Path(tempfile.mkdtemp(prefix="calibrate-"))
        scratch.mkdir(exist_ok=True)
        self.scratch = scratch.resolve()  # a process from an earlier call may be in another directory

    def close(self) -> None:
        super().close()
        shutil.rmtree(self.scratch, ignore_errors=True)


class _Cluster:
    """This pool is a Dask cluster, which itself gives the jobs of a lost worker to another worker."""

    scratch = None

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError(
                '{option:scheduler} needs Dask. Install it with: python -m pip install "dask[distributed]"',
                "invalid-value",
            ) from None
        try:
            self._client: Any = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                'no Dask scheduler answers at "{address}". Give the address that `dask scheduler` prints, '
                "such as tcp://127.0.0.1:8786.",
                "download-failed",
                address=address,
            ) from None
        self.lost_worker: type[Exception] = KilledWorker
        if not self._client.nthreads():
            warnings.warn(
                say(
                    "the scheduler has no worker yet. Start one with: dask worker {address}", address=address
                ),
                stacklevel=2,
            )
        self._executor = self._client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        """Start a call on some worker, and return its future."""
        future: futures.Future[Any] = self._executor.submit(function, *arguments)
        return future

    def capacity(self) -> int:
        """Return how many jobs to have under way: two for each worker, so that no worker waits."""
        return 2 * max(len(self._client.nthreads()), 1)

    def close(self) -> None:
        """Disconnect from the scheduler, which goes on running."""
        self._client.close()


Pool = _ThisMachine | _Cluster


@contextmanager
def open_pool(
    scheduler: str | None, cores: int | None, jobs: int, scratch: Path | None = None
) -> Iterator[Pool]:
    """Open a pool for this many jobs: the cluster of `scheduler`, or for None this machine's cores.

    This machine's processes work in the folder `scratch`, or else in a temporary one.
    """
    if cores is not None and cores < 1:
        raise InputError(
            "{option:cores} is {cores}. Give a whole number from 1 up.", "invalid-value", cores=cores
        )
    pool: Pool = _ThisMachine(count_cores(cores, jobs), scratch) if scheduler is None else _Cluster(scheduler)
    try:
        yield pool
    finally:
        pool.close()


def _collect_outcome(pool: Pool, future: futures.Future[Any]) -> Any:
    """Return a finished job's result or its Failure. A fault that no single job caused is raised."""
    if future.cancelled() or isinstance(error := future.exception(), futures.CancelledError):
        raise ConnectionError(
            say("the scheduler was lost. What is finished is kept: run the same command again")
        )
    if isinstance(error, OSError) and error.errno and pool.scratch:
        # This machine's disk has refused, which is no fault of one job. The file's own path is temporary.
        raise OSError(error.errno, error.strerror, str(pool.scratch.parent))
    if error:
        return Failure(say("{name}: {error}", name=type(error).__name__, error=error))
    return future.result()


def perform(pool: Pool, work: Work, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Any]]:
    """Yield the key of each job with the result of `work` or a Failure, in the order in which they end.

    `jobs` is consumed only as the pool has room, so the files of all jobs are never in memory at once.
    """
    waiting = iter(jobs)
    running: dict[futures.Future[Any], tuple[Key, Job]] = {}
    suspects: list[tuple[Key, Job]] = []
    while True:
        check_cancelled()
        for _ in range(pool.capacity() - len(running)):
            if (task := next(waiting, None)) is not None:
                running[pool.submit(_do_job, work, task[1], pool.scratch)] = task
        if not running:
            break
        for future in futures.wait(
            running, timeout=POLLING_INTERVAL, return_when=futures.FIRST_COMPLETED
        ).done:
            task = running.pop(future)
            if not future.cancelled() and isinstance(future.exception(), pool.lost_worker):
                suspects.append(task)
            else:
                yield task[0], _collect_outcome(pool, future)
    # A process that dies takes its running and queued jobs with it. Run alone, only the cause fails.
    for key, job in suspects:
        future = pool.submit(_do_job, work, job, pool.scratch)
        while not futures.wait([future], POLLING_INTERVAL).done:
            check_cancelled()
        yield key, _collect_outcome(pool, future)
