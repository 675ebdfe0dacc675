"""`init` and then `run` on many weekly series, one on each core. A finished one is not run again."""

import hashlib
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import loky
import pandas as pd

from calibrate.core.processes import ProcessPool, call_on_one_thread
from calibrate.core.progress import ignore_progress
from calibrate.inference.budget import Budget
from calibrate.ingest.options import Options
from calibrate.operations.run import compute_posterior
from calibrate.starters.starter import make_starter
from calibrate.storage.checkpoint import Checkpoint
from calibrate.storage.stored_run import StoredRun, read_run, write_results
from calibrate.study.study import read_study


def _source_digest() -> str:
    """Any change to the package, its models or this benchmark's cases starts a new folder of results."""
    root = Path(__file__).parents[2]
    files = [*root.glob("calibrate/**/*.py"), *root.glob("calibrate/**/*.txt"), *root.glob("models/*.toml")]
    files += Path(__file__).parent.glob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:8]


RESULTS = Path(f"reports/default-analysis-{_source_digest()}")


@dataclass(frozen=True)
class Case:
    """`table` has the weeks and a column of cases. The texts are added to the config that `init` writes."""

    name: str
    table: pd.DataFrame
    population: int
    more_priors: str = ""
    more_tables: str = ""
    forecasts: bool = False


def _fit(case: Case) -> Path:
    """All that `run` does but draw the report, which `calibrate report FOLDER` then can."""
    folder = RESULTS / case.name
    if (folder / "summary.json").exists():
        return folder
    began, data, config = time.perf_counter(), folder / f"{case.name}.csv", folder / "init.toml"
    folder.mkdir(parents=True, exist_ok=True)
    case.table.to_csv(data, index=False)
    options = Options(column="cases")
    text = make_starter(
        data, options, population=case.population, out=config, force=True, forecast=case.forecasts
    ).text
    config.write_text(
        text.replace("[estimate]\n", f"[estimate]\n{case.more_priors}") + case.more_tables, "utf-8"
    )
    study = read_study(config)
    study = replace(study, settings=replace(study.settings, cores=1))
    results = compute_posterior(
        study,
        ignore_progress,
        Checkpoint(folder, study),
        None,
        ProcessPool(),
        Budget(study.settings.max_seconds, time.time()),
    )
    write_results(folder, study, results)
    codes = sorted({warning.code for warning in results.summary.warnings})
    print(f"{case.name}: {time.perf_counter() - began:.0f} s", *codes, file=sys.stderr, flush=True)
    return folder


def fit_all(cases: Sequence[Case]) -> Iterator[StoredRun]:
    pool = loky.get_reusable_executor(loky.cpu_count())
    return map(read_run, pool.map(call_on_one_thread, [_fit] * len(cases), cases))


def print_outcomes(runs: Sequence[StoredRun]) -> None:
    codes = [{warning.code for warning in run.summary.warnings} for run in runs]
    print(f"converged: {sum(run.summary.converged for run in runs)} of {len(runs)}")
    print(f"with any warning: {sum(map(bool, codes))}")
    for code in sorted(set().union(*codes)):
        print(f"  {code}: {sum(code in several for several in codes)}")
    seconds = pd.Series([run.summary.sampler.seconds for run in runs])
    print(f"sampling on one core: median {seconds.median():.0f} s, longest {seconds.max():.0f} s")
