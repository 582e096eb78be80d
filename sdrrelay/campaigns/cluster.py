"""Runs jobs on a Dask cluster. Input files are sent with a job, and its folder is sent back."""

import io
import logging
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sdrrelay.campaigns.identity import KEYS_FOLDER_KEY, files_at, flatten
from sdrrelay.campaigns.jobs import Job, perform
from sdrrelay.errors import InputError, RunError
from sdrrelay.files import naming, write_whole
from sdrrelay.results.campaign import RunOutcome
from sdrrelay.results.summary import Status
from sdrrelay.scenario.files import dump_scenario, with_overrides

_CONNECT_TIMEOUT_S = 10.0
_POLL_S = 1.0  # how soon a worker that joins is given work


class ClusterWorkers:
    """The workers of a running scheduler. Dask gives a lost worker's job to another."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask; install it with: pip install 'sdrrelay[cluster]'"
            ) from None
        self._address = address
        self._say = say
        self._wait: Callable[..., Any] = distributed.wait
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{address!r} is not a scheduler's address ({error}); write tcp://HOST:PORT"
            ) from None
        except OSError:
            raise RunError(
                f"no Dask scheduler answers at {address}; check that `dask scheduler` runs there"
            ) from None

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, RunOutcome]]:
        waiting = iter(jobs)
        running: dict[Any, Job] = {}
        had_workers = True
        while True:
            threads = self._thread_count()
            if had_workers and not threads:
                self._say(f"waiting for workers to join {self._address}")
            had_workers = threads > 0
            while len(running) <= threads and (job := next(waiting, None)):
                running[self._submit(job)] = job
            if not running:
                return
            try:
                with self._client.as_current():
                    ended = self._wait(list(running), _POLL_S, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            except CancelledError:
                raise self._lost() from None
            for future in ended:
                job = running.pop(future)
                yield job, self._unpack(job, future)

    def close(self) -> None:
        # Dask logs a long traceback if it is closed while it looks for a scheduler that has gone.
        level = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            self._client.close()
        finally:
            logging.disable(level)

    def _lost(self) -> RunError:
        return RunError(f"lost the scheduler at {self._address}; the same command resumes")

    def _thread_count(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return int(sum(self._client.nthreads().values()))
        except OSError:
            raise self._lost() from None

    def _submit(self, job: Job) -> Any:
        inputs = {
            key: {str(file.relative_to(path.parent)): file.read_bytes() for file in files_at(path)}
            for key, path in _paths(job).items()
        }
        # The job is wrapped in a callable, so that Dask does not search its fields for tasks.
        return self._client.submit(_Parcel(job, inputs), key=f"sdrrelay-{job.scratch.name}")

    def _unpack(self, job: Job, future: Any) -> RunOutcome:
        try:
            outcome, archive = future.result()
        except CancelledError:
            raise self._lost() from None
        except Exception as error:
            return RunOutcome(status=Status.FAILED, reason=f"{type(error).__name__}: {error}")
        with naming(job.scratch), zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(job.scratch)
        if (stored := job.scratch / "scenario.yaml").exists() and _paths(job):
            write_whole(
                stored, dump_scenario(job.scenario)
            )  # with this host's paths, not the worker's
        return RunOutcome.model_validate(outcome)


class _Parcel:
    """A job with the files that it reads. Calling it on a worker gives its outcome and folder."""

    def __init__(self, job: Job, inputs: Mapping[str, Mapping[str, bytes]]) -> None:
        self._job = job
        self._inputs = inputs
        self._version = version("sdrrelay")

    def __call__(self) -> tuple[RunOutcome, bytes]:
        if version("sdrrelay") != self._version:
            raise RunError(f"a worker has sdrrelay {version('sdrrelay')}; install {self._version}")
        with tempfile.TemporaryDirectory(prefix="sdrrelay-") as temporary:
            root = Path(temporary)
            for key, files in self._inputs.items():
                for name, content in files.items():
                    (root / key / name).parent.mkdir(parents=True, exist_ok=True)
                    (root / key / name).write_bytes(content)
            moved = {key: root / key / path.name for key, path in _paths(self._job).items()}
            scenario = with_overrides(self._job.scenario, moved)
            outcome = perform(replace(self._job, scenario=scenario, scratch=root / "run"))
            archive = io.BytesIO()
            with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as folder:
                for file in (root / "run").rglob("*"):
                    folder.write(file, file.relative_to(root / "run"))
        return outcome, archive.getvalue()


def _paths(job: Job) -> dict[str, Path]:
    settings = flatten(job.scenario.model_dump(by_alias=True))
    return {k: value for k, value in settings if isinstance(value, Path) and k != KEYS_FOLDER_KEY}
