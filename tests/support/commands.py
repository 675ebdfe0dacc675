"""The command line, run in this process."""

import contextlib
import io
import sys
import warnings
from dataclasses import dataclass
from unittest import mock

import pytest

from calibrate.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def run_command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["calibrate", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Outcome(ended.value.code or 0, out.getvalue(), err.getvalue())


def messages(result):
    return {
        code: " ".join(w["message"] for w in result.warnings if w["code"] == code)
        for code in {w["code"] for w in result.warnings}
    }


def assert_one_clear_error(ended, *parts):
    assert ended.status == 2
    assert ended.out == ""
    assert ended.err.count("error:") == 1 and "Traceback" not in ended.err
    for part in parts:
        assert part in ended.err
