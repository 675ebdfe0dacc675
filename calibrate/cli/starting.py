"""These commands prepare a fit: they read a file of cases, write a config for it, and check that config."""

import sys
from pathlib import Path
from typing import Any

import calibrate
from calibrate.cli.commands import LANG, Option, call_with_progress, declare, exit_unless
from calibrate.cli.options import CONFIG, RESULTS, SEED
from calibrate.cli.reading import FILE, READING, TerminalPrompter
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.reporting.terminal.listings import print_bundled, print_notes, tell_next_step, tell_report

_DEFAULT_REPLICATES = 3


@declare(
    say(
        "Write a starter config for a file of cases. It prints the path, and on a terminal it asks what it "
        "must."
    ),
    file=FILE,
    population=Option(str, "N", say("The people who live in the place. It is asked for if it is left out.")),
    disease=Option(str, "dengue|chikungunya|zika", say("The priors to start from. Default: dengue.")),
    model=Option(str, "NAME", say("A built-in model or a model file. Default: host-vector-seir.")),
    forecast=Option(bool, "", say("Forecast the next weeks, and learn from earlier years.")),
    next_season=Option(bool, "", say("Forecast the whole next season, from the earlier ones.")),
    out=Option(Path, "CONFIG", say("The config to write. Default: the file's name with .toml, here.")),
    force=Option(bool, "", say("Replace that config if it exists.")),
    lang=LANG,
    **READING,
)
def init(out: Path | bool = True, **arguments: Any) -> None:
    """Run `calibrate init`, which always writes the config, and prompts if its input is a terminal."""
    config = calibrate.init(**arguments, out=out, prompter=TerminalPrompter() if sys.stdin.isatty() else None)
    print_notes(config.notes)
    print(config.path)
    tell_next_step(config.path)


@declare(
    say("Print a series as it is read, as CSV. What was assumed goes to standard error."),
    file=FILE,
    **READING,
)
def data(**arguments: Any) -> None:
    """Run `calibrate data`, and print the series as CSV after the reader's notes."""
    series = calibrate.read_series(**arguments)
    print_notes(series.notes)
    print(series.to_csv(), end="")


@declare(
    say("Validate a config and show what its priors imply. It does not fit the data."),
    config=CONFIG,
    recover=Option(bool, "", say("Also fit data that are simulated from the priors.")),
    replicates=Option(int, "N", say("How many series --recover simulates. Default: 3.")),
    seed=SEED,
    **RESULTS,
)
def check(
    recover: bool = False, replicates: int = _DEFAULT_REPLICATES, out: Path | bool = True, **arguments: Any
) -> None:
    """Run `calibrate check`, which always writes a report. `replicates` counts only with `recover`."""
    from calibrate.reporting.terminal.studies import print_check

    if replicates < 1:
        raise InputError("--replicates is {count}. Give a whole number from 1 up.", count=replicates)
    result = call_with_progress(
        calibrate.check, **arguments, replicates=replicates if recover else 0, out=out
    )
    print_check(result.details)
    tell_report(result.report)
    exit_unless(all(fit.converged for fit in result.details.simulated_fits))


@declare(say("List the built-in models, configs and series."))
def list_bundled() -> None:
    files = calibrate.list_bundled()
    print_bundled(files.models, files.configs, files.series)
