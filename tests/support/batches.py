"""Helpers for tests of how batches and backtests keep their folders."""

from concurrent.futures import Future

from calibrate.operations import jobs


def work_in_this_process(monkeypatch):
    """Do jobs in this process, which saves starting another. Return the list of the jobs that were done."""
    done = []

    def submit(pool, function, work, job, scratch):
        future = Future()
        try:
            future.set_result(function(work, job, scratch))
        except OSError as error:
            future.set_exception(error)
        done.append(job)
        return future

    monkeypatch.setattr(jobs._ThisMachine, "submit", submit)
    monkeypatch.setattr(jobs._ThisMachine, "capacity", lambda pool: 1)
    return done


def read_files(folder):
    """Return the content of every file under `folder`, hidden ones included, by its relative path."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
