"""Many runs, on this machine's cores or on a Dask cluster. A job carries its files, so no disk is shared."""

import hashlib
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.processes import ProcessPool, count_cores, on_one_thread
from calibrate.study.inputs.originals import is_original
from calibrate.study.study import Study, read_study
from calibrate.version import __version__

Key = TypeVar("Key")

# A job keeps a core busy, and matplotlib's settings belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()
_CONNECTING = 10  # seconds


@dataclass(frozen=True)
class Job:
    """The text of `config.toml`, and of each file that it names."""

    files: dict[str, str]
    version: str = __version__

    @property
    def digest(self) -> str:
        """The digest of the files, without what changes no draw and what earlier releases did not store.

        Those are a model's `disease`, and the description of the user's original file.
        """
        files = {name: text for name, text in self.files.items() if not is_original(name)}
        model = re.sub(r'^disease = "\w+"\n', "", self.files.get("model.toml", ""), flags=re.MULTILINE)
        return hashlib.sha256(repr(sorted((files | {"model.toml": model}).items())).encode()).hexdigest()

    def without_time_limit(self) -> "Job":
        """Return the job without `[sampler] max_seconds`, on which a converged run does not depend."""
        config = re.sub(r"(?m)(^\[sampler\]\n(?:.+\n)*?)max_seconds = .*\n", r"\1", self.files["config.toml"])
        return replace(self, files=self.files | {"config.toml": config})


@dataclass(frozen=True)
class Failure:
    reason: str


Work = Callable[[Study], Any]


def _perform(work: Work, job: Job, scratch: Path | None) -> Any:
    """Do a job in a worker. The study's folder, which is made in `scratch`, is its own to write in."""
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
            study = read_study(Path(folder) / "config.toml")
            return on_one_thread(work, replace(study, settings=replace(study.settings, cores=1)))
        except InputError as error:
            return Failure(str(error.rename_path(Path(folder) / "config.toml", say("the config"))))


class _ThisMachine(ProcessPool):
    """Processes that work in the folder `scratch`. It is removed with them, even if they are killed."""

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
    """Dask itself gives the jobs of a lost worker to another."""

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
            self._client: Any = Client(address, timeout=_CONNECTING, set_as_default=False)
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
        future: futures.Future[Any] = self._executor.submit(function, *arguments)
        return future

    def capacity(self) -> int:
        return 2 * max(len(self._client.nthreads()), 1)

    def close(self) -> None:
        self._client.close()


Pool = _ThisMachine | _Cluster


@contextmanager
def opened(
    scheduler: str | None, cores: int | None, jobs: int, scratch: Path | None = None
) -> Iterator[Pool]:
    """Open a cluster or this machine's cores. The latter work in `scratch`, or else in a temporary folder."""
    if cores is not None and cores < 1:
        raise InputError("cores is {cores}. Give a whole number from 1 up.", "invalid-value", cores=cores)
    pool: Pool = _ThisMachine(count_cores(cores, jobs), scratch) if scheduler is None else _Cluster(scheduler)
    try:
        yield pool
    finally:
        pool.close()


def _outcome(pool: Pool, future: futures.Future[Any]) -> Any:
    if future.cancelled() or isinstance(error := future.exception(), futures.CancelledError):
        raise ConnectionError(
            say("the scheduler was lost. What is finished is kept: run the same command again")
        )
    if isinstance(error, OSError) and error.errno and pool.scratch:
        # This machine's disk has refused, which is no fault of one job. The file's own path is temporary.
        raise OSError(error.errno, error.strerror, str(pool.scratch.parent))
    return (
        Failure(say("{name}: {error}", name=type(error).__name__, error=error)) if error else future.result()
    )


def perform(pool: Pool, work: Work, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Any]]:
    """Each key with the result of `work`, or a Failure, as they end. Jobs are taken only as there is room."""
    waiting = iter(jobs)
    running: dict[futures.Future[Any], tuple[Key, Job]] = {}
    suspects: list[tuple[Key, Job]] = []
    while True:
        for _ in range(pool.capacity() - len(running)):
            if (task := next(waiting, None)) is not None:
                running[pool.submit(_perform, work, task[1], pool.scratch)] = task
        if not running:
            break
        for future in futures.wait(running, timeout=5, return_when=futures.FIRST_COMPLETED).done:
            task = running.pop(future)
            if not future.cancelled() and isinstance(future.exception(), pool.lost_worker):
                suspects.append(task)
            else:
                yield task[0], _outcome(pool, future)
    # A process that dies takes its running and queued jobs with it. Alone, only the cause fails again.
    for key, job in suspects:
        yield key, _outcome(pool, pool.submit(_perform, work, job, pool.scratch))
