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
