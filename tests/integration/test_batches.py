import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

import numpy as np
import pandas as pd
import pytest
from dask import config as dask_config
from distributed import LocalCluster

import calibrate
from calibrate.core.processes import serve_parent
from calibrate.operations import jobs
from calibrate.operations.batch.batch import has_outbreak
from calibrate.storage.stored_inputs import pack_run_inputs
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import make_study, read_study
from tests.support.cases import ROOT, line_config, sir_config, towns_config, write_rows

BETAS = {"North": 0.6, "São João": 0.4, "quiet": 0.0, "lost": 0.5, "East": 0.5, "West": 0.45}
FITTED = ("North", "Sao-Joao", "East", "West")
pytestmark = pytest.mark.xdist_group("batches")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    config = towns_config(folder, BETAS, scenarios={"half": {"parameter": "beta", "factor": 0.5}})
    people = folder / "people.csv"
    people.write_text(people.read_text(encoding="utf-8").replace("lost", "found"), encoding="utf-8")
    return config, folder / "out", calibrate.batch(config, folder / "out")


def test_each_series_gets_its_own_population_status_and_r0(local):
    by_name = {entry["name"]: entry for entry in local[2]["series"]}
    assert local[2]["counts"] == {"converged": 4, "not-converged": 0, "no-outbreak": 1, "failed": 1}
    assert by_name["quiet"]["status"] == "no-outbreak"
    assert 'no row has "lost"' in by_name["lost"]["reason"]
    for name in ("North", "São João", "East", "West"):
        assert by_name[name]["posterior"]["R0"]["q50"] == pytest.approx(BETAS[name] / 0.2, rel=0.01)
    assert by_name["East"]["values"] == {"N": 50_000}
    assert (local[1] / "series/East/scenarios/report.html").exists()


def test_one_default_population_for_all_is_said(tmp_path):
    with pytest.warns(UserWarning, match="default N = 1,000"):
        BatchSeriesList(read_config(towns_config(tmp_path, BETAS, batch={"columns": "all"})))


def test_a_mistyped_row_is_blamed_on_the_series_file(tmp_path):
    values = {"file": "towns.csv", "key": "code", "set": {"N": "people"}}
    config = towns_config(tmp_path, {}, batch={"rows": ["Agudu", "430010"], "values": values})
    write_rows(tmp_path / "towns.csv", ACROSS)
    members = BatchSeriesList(read_config(config))
    assert members.all[1].name == "430010 Agudo"
    with pytest.raises(calibrate.InputError, match='there is no row "Agudu"'):
        members.read_member_config(members.all[0])


def test_finished_series_are_not_redone_and_changed_ones_only_with_force(local, command, tmp_path):
    config, out, _ = local
    stamps = {name: (out / "series" / name / "summary.json").stat().st_mtime_ns for name in FITTED}
    assert command("batch", config, "--out", out).status == 3  # one series has failed
    refused = command("batch", config, "--out", out, "--seed", 2)
    assert refused.status == 2 and "--force" in refused.err
    assert stamps == {name: (out / "series" / name / "summary.json").stat().st_mtime_ns for name in FITTED}


def wait_for(condition):
    for _ in range(1200):
        if outcome := condition():
            return outcome
        time.sleep(0.1)
    pytest.fail("the cluster did not get there in two minutes")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(local, tmp_path):
    from distributed import Client

    def dask(folder, *arguments):
        """Each in a folder of its own, where the batch's files are not."""
        (tmp_path / folder).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        quiet["env"] = os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], cwd=tmp_path / folder, **quiet
        )

    config, out, expected = local
    processes = [dask("scheduler", "scheduler", "--port", "0", "--scheduler-file", "found.json")]
    try:
        file = tmp_path / "scheduler/found.json"
        address = json.loads(
            wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        )["address"]
        processes += [
            dask(
                name,
                "worker",
                address,
                "--name",
                name,
                "--nthreads",
                "1",
                "--no-nanny",
                "--preload",
                "tests.support.figures",
            )
            for name in "ab"
        ]
        with Client(address) as watcher:
            watcher.wait_for_workers(2, timeout=60)
            victim = next(
                key for key, worker in watcher.scheduler_info()["workers"].items() if worker["name"] == "a"
            )
            command = [
                sys.executable,
                "-m",
                "calibrate",
                "batch",
                config,
                "--out",
                tmp_path / "out",
                "--scheduler",
                address,
            ]
            processes.append(
                batch := subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            wait_for(lambda: watcher.call_stack().get(victim))  # it is in the middle of a series
            processes[1].kill()
            assert batch.wait(240) == 3
            assert list(watcher.nthreads()) != [victim] and len(watcher.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert json.loads((tmp_path / "out/batch.json").read_bytes())["series"] == expected["series"]
    for name in FITTED:
        assert (tmp_path / "out/series" / name / "fit.csv").read_bytes() == (
            out / "series" / name / "fit.csv"
        ).read_bytes()


@contextmanager
def one_dask_worker():
    """It is started again when it dies. Its second job waits on the same worker, and so shares the blame."""
    with (
        dask_config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.mark.parametrize("scheduler", [nullcontext, pytest.param(one_dask_worker, marks=pytest.mark.slow)])
def test_a_job_that_kills_its_process_fails_alone(tmp_path, monkeypatch, scheduler):
    monkeypatch.setattr(
        "calibrate.core.processes.serve_parent", serve_parent
    )  # these workers need not load matplotlib

    def work(study):
        if study.seed == 2:
            os._exit(1)
        return study.seed

    config = read_config(sir_config(tmp_path))
    tasks = [(seed, jobs.Job(pack_run_inputs(config.read_data(), seed=seed))) for seed in (1, 2, 3)]
    with scheduler() as address, jobs.open_pool(address, 2, 3) as pool:
        outcomes = dict(jobs.perform(pool, work, tasks))
    assert (outcomes[1], type(outcomes[2]), outcomes[3]) == (1, jobs.Failure, 3)


ACROSS = [["code", "name", "people", "2024-W01", "2024-W02", "2024-W03"]]
ACROSS += [
    ["4300059", "Água Santa", "4000", 1, 2, 3],
    ["4300109", "Agudo", "16346", 4, 5, 6],
    ["Total", "", "", 5, 7, 9],
]
LONG = [["epiweek", "town", "cases"]]
LONG += [
    [202401 + week, name, first + week]
    for name, first in (("Água Santa", 1), ("Agudo", 4))
    for week in range(3)
]
WIDE = [["epiweek", "week_start", "Água Santa", "Agudo", "Total"]]
WIDE += [
    [
        202401 + week,
        str(np.datetime64("2023-12-31") + np.timedelta64(7 * week, "D")),
        1 + week,
        4 + week,
        5 + 2 * week,
    ]
    for week in range(3)
]
BY_NAME = {"file": "people.csv", "key": "name", "where": {"year": 2024}, "set": {"N": "people"}}


def test_towns_that_differ_by_an_accent_are_two_series(tmp_path):
    config = towns_config(tmp_path, {}, batch={"by": "town"})
    towns = {"Iporá": [10, 20, 30], "Iporã": [1, 2, 3]}
    rows = [[town, 202401 + week, cases[week]] for town, cases in towns.items() for week in range(3)]
    write_rows(tmp_path / "towns.csv", [["town", "SE", "cases"], *rows])
    members = BatchSeriesList(read_config(config))
    assert {
        series.name: list(make_study(members.read_member_config(series)).problem.observations.data)
        for series in members.all
    } == towns


@pytest.mark.parametrize(
    ("rows", "batch"),
    [
        (ACROSS, {"rows": "all", "values": {"file": "towns.csv", "key": "code", "set": {"N": "people"}}}),
        (ACROSS, {"rows": "all", "values": BY_NAME | {"key": "code"}}),
        (ACROSS, {"rows": ["Água Santa", "Agudo"], "values": BY_NAME}),
        (ACROSS, {"rows": ["Água Santa", "Agudo"], "values": BY_NAME | {"key": "code"}}),
        (LONG, {"by": "town", "values": BY_NAME}),
        (WIDE, {"columns": "all", "values": BY_NAME}),
        (WIDE, {"files": "each/*.csv", "values": BY_NAME}),
    ],
)
def test_series_come_from_columns_rows_groups_or_files(tmp_path, rows, batch):
    config = towns_config(tmp_path, {}, batch=batch)
    write_rows(tmp_path / "towns.csv", rows)
    people = [
        ["430005", "AGUA SANTA", 2024, 4000],
        ["430010", "AGUDO", 2024, 16346],
        ["430010", "AGUDO", 2023, 9],
    ]
    write_rows(tmp_path / "people.csv", [["code", "name", "year", "people"], *people])
    (tmp_path / "each").mkdir()
    for column in (2, 3):
        write_rows(tmp_path / "each" / f"{WIDE[0][column]}.csv", [[row[0], row[column]] for row in WIDE])
    members = BatchSeriesList(read_config(config))
    problems = {member.name: make_study(members.read_member_config(member)).problem for member in members.all}
    by_name = {
        name: (problem.model.defaults["N"], list(problem.observations.data))
        for name, problem in problems.items()
    }
    assert by_name == {"Água Santa": (4000, [1, 2, 3]), "Agudo": (16346, [4, 5, 6])}


@pytest.mark.parametrize(
    ("towns", "key"),
    [
        (["430230 BOM JESUS"], "220190 BOM JESUS"),
        (["430230 BOM JESUS", "220190 BOM JESUS"], "Bom Jesus"),
    ],
)
def test_a_town_never_gets_its_namesakes_values(tmp_path, towns, key):
    config = towns_config(tmp_path, dict.fromkeys(towns, 0.5))
    write_rows(tmp_path / "people.csv", [["town", "people"], [key, 28_796]])
    members = BatchSeriesList(read_config(config))
    with pytest.raises(calibrate.InputError, match="may be another place's"):
        members.read_member_config(members.all[0])


def test_no_name_leads_out_of_the_batchs_folder_or_into_anothers(tmp_path):
    config = towns_config(tmp_path, {}, batch={"columns": ["../x", "X", "x", "CON", "東京"]}, set={"N": 9})
    assert BatchSeriesList(read_config(config)).name_folders() == ["x", "X-2", "x-3", "CON-2", "series"]


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        ([0] * 30, False),
        ([0, 1, 5, 8, 2, 0], False),
        (np.random.default_rng(0).poisson(2, 52), False),
        (np.random.default_rng(0).negative_binomial(50, 0.1, 52), False),
        ([0, 2, 9, 30, 12, 3, 0], True),
        ([1, 2, 4, 9, 20, 45], True),
        ([5, 40, 90, 100, 95, 100, 98], True),
    ],
)
def test_an_outbreak_needs_cases_and_a_rise(tmp_path, values, wanted):
    observed = read_study(
        line_config(tmp_path, values, {"a": "exponential(1)"}, noise="poisson")
    ).problem.observed[0]
    assert has_outbreak(observed, 20) == wanted


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("run", {}, "Use calibrate batch"),
        ("batch", {"batch": {}}, "exactly one of columns"),
        ("batch", {"batch": {"rows": "all"}}, "no row for each place"),
        ("batch", {"batch": {"files": "*.xls"}}, 'is like "*.xls"'),
        (
            "batch",
            {"batch": {"columns": "all", "values": BY_NAME | {"set": {"NN": "people"}}}},
            'Did you mean "N"',
        ),
        (
            "batch",
            {"observe": [{"file": "towns.csv", "total": "infecton", "noise": "poisson"}]},
            '"infection"',
        ),
        ("backtest", {"backtest": {"from": "2030"}}, "there is no origin"),
    ],
)
def test_a_faulty_batch_gets_one_error(tmp_path, command, name, changes, said):
    ended = command(name, towns_config(tmp_path, {"a": 0.5, "b": 0.4}, **changes))
    assert (ended.status, said in ended.err) == (2, True), ended.err


def test_the_index_has_the_rise_where_transmission_changes(tmp_path):
    change = [{"parameter": "beta", "factor": 0.99, "from": "2024-03-10"}]
    index = calibrate.batch(
        towns_config(tmp_path, {"fast": 0.6, "slow": 0.4}, change=change), tmp_path / "out"
    )
    assert [entry["rise"]["R0_host"]["q50"] for entry in index["series"]] == pytest.approx([3, 2], rel=0.03)
    table = pd.read_csv(tmp_path / "out/tables/series.csv")
    assert list(table["R₀ in the rise"]) == pytest.approx([3, 2], rel=0.03)
    assert list(table["R at t = 0"]) == pytest.approx([3, 2], rel=0.03)
    assert "Doubling time" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
