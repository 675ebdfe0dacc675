"""Each kind of result that 8bd9d0f wrote opens, resumes or is replaced. The data have R0 = 1.5."""

import html
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.storage.checkpoint import Checkpoint
from calibrate.storage.claiming import replace_result
from calibrate.study.study import read_study
from tests.support.cases import ROOT

KINDS = ROOT / "tests/stored/kinds-8bd9d0f"
TRUE_R0 = 1.5


@pytest.fixture
def kinds(command, tmp_path, undrawn):
    """A copy of the samples, which is the working directory."""
    return shutil.copytree(KINDS, tmp_path, dirs_exist_ok=True)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_true_r0(result):
    assert result.converged and result.summary["posterior"]["R0"]["q50"] == pytest.approx(TRUE_R0, rel=0.02)


@pytest.mark.parametrize(
    ("name", "warning_in_portuguese"),
    [
        pytest.param("run", "", marks=pytest.mark.slow),
        ("least-squares", "fica 9.063 abaixo do máximo. Use --objective likelihood."),
        ("map", "na borda da faixa permitida"),
        pytest.param("out-of-time", "O tempo acabou antes de o amostrador", marks=pytest.mark.slow),
    ],
)
def test_a_run_or_a_fit_reports_its_warnings_and_notes_in_both_languages(kinds, name, warning_in_portuguese):
    stored, result = read_json(KINDS / name / "summary.json"), calibrate.load_run(name)
    assert result.summary == stored
    texts = [each["message"] for each in (*stored["warnings"], *stored["data"][0]["notes"])]
    english, portuguese = (
        html.unescape(result.write_report(lang).read_text(encoding="utf-8")) for lang in ("en", "pt")
    )
    assert texts and all(text in english and text not in portuguese for text in texts)
    assert warning_in_portuguese in portuguese and "Cada data é o primeiro dia" in portuguese


def test_an_old_warning_gets_its_id_and_names_options_as_python_does(kinds):
    (warning,) = [each for each in calibrate.load_run("out-of-time").warnings if each["fatal"]]
    assert warning["id"] == "not-converged.out-of-time" and warning["message"].endswith("with resume=True.")


@pytest.mark.parametrize("name", ["features", "strata", "patches"])
@pytest.mark.filterwarnings("ignore:a change to")
def test_a_checkpoint_is_accepted_whatever_parts_its_fingerprint_has(name):
    assert Checkpoint(KINDS / f"stopped-{name}", read_study(KINDS / f"{name}.toml")).load() is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "name", "method"),
    [
        ("north.toml", "stopped-mixture", "mixture"),
        ("hmc.toml", "stopped-hmc", "hmc"),
        ("north.toml", "out-of-time", "mixture"),
    ],
)
def test_an_unfinished_run_resumes_to_the_truth(kinds, config, name, method):
    result = calibrate.run(config, name, resume=True)
    assert_true_r0(result)
    assert result.summary["sampler"]["method"] == method


def test_an_old_checkpoint_says_in_portuguese_why_it_cannot_be_resumed(kinds, command):
    config = kinds / "north.toml"
    config.write_text(config.read_text().replace("loguniform(1, 100)", "loguniform(1, 200)"))
    ended = command("run", config, "--out", "stopped-mixture", "--resume", "--lang", "pt")
    assert ended.status == 2
    assert "a priori de I0 era loguniform(1, 100) [1, 100] e agora é loguniform(1, 200)" in ended.err


def logistic(start, end, size, rate):
    return size / (1 + np.exp(-rate * (end - 60))) - size / (1 + np.exp(-rate * (start - 60)))


@pytest.mark.slow
def test_a_run_with_python_functions_opens_without_them_and_resumes_with_them(kinds):
    old = calibrate.load_run("functions")
    before = old.summary["posterior"]["size"]
    assert all(old.write_report(lang).is_file() for lang in ("en", "pt"))
    config = {
        "estimate": {"size": "loguniform(100, 10000)", "rate": "lognormal(log(0.08), 0.5)"},
        "sampler": {"particles": 128, "walkers": 32, "cores": 1, "ensembles": 2},
        "observe": [{"file": "towns.csv", "column": "north", "total": logistic, "noise": "negbin(k=20)"}],
    }
    resumed = calibrate.run(config, "functions", resume=True, ess=400).summary
    assert resumed["log_evidence"] == old.summary["log_evidence"]
    assert resumed["posterior"]["size"]["q50"] == pytest.approx(before["q50"], abs=0.4 * before["sd"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:every series has")
def test_a_stopped_batch_and_a_stopped_backtest_keep_their_fits_and_finish(kinds):
    kept = [kinds / "stopped-batch/series/north/posterior.nc", *kinds.glob("stopped-backtest/fits/*.json")]
    before = [path.stat().st_mtime_ns for path in kept]
    batch = calibrate.batch("towns.toml", "stopped-batch", cores=1)
    assert [series["status"] for series in batch["series"]] == ["converged"] * 2
    assert calibrate.backtest("north.toml", "stopped-backtest", cores=1)["fits"] == 3
    assert len(kept) == 2 and [path.stat().st_mtime_ns for path in kept] == before
    assert len(list(kinds.glob("stopped-backtest/fits/*.json"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("fit two-series.toml --out least-squares", "fit.csv"),
        ("fit map.toml --objective posterior --out map", "fit.csv"),
        ("scenarios run --config plan.toml --weeks 2 --out scenarios", "scenarios.csv"),
        ("compare fits run map --out comparison", "tables/runs.csv"),
        ("check conflict.toml --out check", None),
        ("sweep si.toml --vary beta=0.25,0.4 --out sweep", "sweep.csv"),
        ("compare integrators si.toml --until 50 --out integrators", None),
    ],
)
def test_a_result_is_replaced_only_with_force_and_by_the_same_numbers(kinds, command, line, table):
    name = line.split()[-1]
    (kinds / name / "mine.txt").write_text("mine")
    assert command(*line.split()).status == 2
    assert command(*line.split(), "--force", "--lang", "pt").status == 0
    assert '<html lang="pt' in (kinds / name / "report.html").read_text(encoding="utf-8")
    assert (kinds / name / "mine.txt").read_text() == "mine"
    if table:
        now, then = (pd.read_csv(root / name / table).select_dtypes("number") for root in (kinds, KINDS))
        assert now.to_numpy()[:, : then.shape[1]] == pytest.approx(then.to_numpy(), rel=0.02, nan_ok=True)


def test_a_reproduction_of_the_papers_is_replaced_whole(kinds):
    with replace_result(kinds / "reproduction", force=True) as staging:
        (staging / "report.html").write_text("new")
    assert [path.name for path in (kinds / "reproduction").glob("[!.]*")] == ["report.html"]


@pytest.mark.slow
def test_an_imported_model_and_an_exported_one_keep_their_r0(kinds, command):
    assert command("import", "si.xml", "--out", "again").status == 0
    for folder in ("imported", "again"):
        assert calibrate.analyze(f"{folder}/model.toml")["R0"] == pytest.approx(TRUE_R0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["init", "init-seir", "init-forecast", "init-next-season"])
def test_a_config_that_init_wrote_is_accepted(kinds, name):
    assert not [warning for warning in calibrate.check(f"{name}.toml").warnings if warning["fatal"]]
