"""Runs a study in a process of its own, which can be stopped at once."""

import multiprocessing
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from persontime.api.running import execute
from persontime.cohort.resources import Resources
from persontime.errors import StudyError

_STOPPED = "The run stopped before it had finished. The terminal may say why."


class BackgroundRun:
    """A run, with the `stage` and the `share` of it that it has reached, and its `error` if it has one."""

    def __init__(self, study: Path, results: Path, resources: Resources) -> None:
        self.results, self.stage, self.share, self.error = results, "Starting", 0.0, ""
        context = multiprocessing.get_context("spawn")
        self._news, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(study, results, resources, sender), daemon=True)
        self._process.start()
        sender.close()

    def is_running(self) -> bool:
        """Takes in what the run has said, and tells whether it goes on."""
        running = self._process.is_alive()
        with suppress(EOFError, OSError):
            while self._news.poll():
                self.stage, self.share, self.error = self._news.recv()
        if not running and self._process.exitcode and not self.error:
            self.error = _STOPPED
        return running

    def cancel(self) -> None:
        """Stops it."""
        self._process.kill()
        self._process.join()


def _work(study: Path, results: Path, resources: Resources, news: Connection) -> None:
    def progress(stage: str, done: int, total: int) -> None:
        news.send((stage, done / max(total, 1), ""))

    try:
        result = execute(study, replace(resources, progress=progress))
        progress("Writing the report", 0, 1)
        result.write(results, report=True, workbook=True, word=True)
    except StudyError as error:
        news.send(("", 0, str(error)))
    except KeyboardInterrupt:
        return
