import json
import shutil

import numpy as np
import pytest

import calibrate
from calibrate.storage.claiming import claim_folder
from tests.support.cases import QUICK, line_config, sir_config

pytestmark = pytest.mark.usefixtures("undrawn")


def test_the_boarding_school_matches_its_reference_posterior(shared, command):
    ended = command("run", shared / "problems/boarding-school.toml", "--out", "school")
    summary = calibrate.load_run("school").summary
    assert (ended.status, summary["converged"], summary["warnings"]) == (0, True, [])
    assert summary["posterior"]["R0"]["mean"] == pytest.approx(3.222, abs=0.02)
    assert summary["posterior"]["R0"]["sd"] == pytest.approx(0.276, abs=0.015)


def test_a_simulated_outbreak_gives_back_its_r0(sir_run):
    summary = json.loads((sir_run / "summary.json").read_text(encoding="utf-8"))
    r0 = summary["posterior"]["R0"]
    assert summary["format"] == 1 and summary["converged"]
    assert r0["q2.5"] < 3 < r0["q97.5"] < 4
    assert r0["ess"] >= QUICK["ess"] and r0["r_hat"] < 1.01
    assert summary["least_squares"]["rmse"] ** 2 == pytest.approx(summary["least_squares"]["mse"])


def test_each_moves_acceptance_rate_is_in_the_summary_and_the_report(sir_run):
    rates = calibrate.load_run(sir_run).summary["sampler"]["acceptance_rates"]
    assert set(rates) == {"mixture", "differential_evolution"}
    assert all(0.3 < rate < 1 for rate in rates.values())
    assert f"were {rates['mixture']:.2f} for proposals" in (sir_run / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.filterwarnings("ignore")
def test_arviz_opens_the_posterior_and_agrees_with_the_summary(sir_run):
    import arviz

    result = calibrate.load_run(sir_run)
    for data in (arviz.from_netcdf(sir_run / "posterior.nc"), result.inference_data):
        assert float(data.posterior["R0"].mean()) == pytest.approx(result.summary["posterior"]["R0"]["mean"])
        assert data.posterior.sizes["chain"] == 4  # the ensembles, not their walkers
        assert data.posterior_predictive["y"].shape[-1] == data.observed_data["y"].size == 50
        assert 1 < arviz.loo(data)[("p_loo" if arviz.__version__.startswith("0.") else "p")] < 4


def test_a_moved_folder_repeats_its_run_on_any_number_of_cores(sir_run, tmp_path):
    moved = shutil.copytree(sir_run, tmp_path / "moved")
    config = moved / "config.toml"
    config.write_text(config.read_text().replace("cores = 1", "cores = 2"))
    again = calibrate.run(config, tmp_path / "again")
    assert again.summary["posterior"] == calibrate.load_run(moved).summary["posterior"]


def test_the_global_random_state_plays_no_part_and_the_seed_does(tmp_path):
    config = line_config(tmp_path, [1, 2], {"a": "normal(0, 1)"})
    means = []
    for index, seed in enumerate((5, 5, 6)):
        np.random.seed(index)  # noqa: NPY002
        means.append(
            calibrate.run(config, tmp_path / str(index), seed=seed).summary["posterior"]["a"]["mean"]
        )
    assert means[0] == means[1] != means[2]


def test_a_run_out_of_time_keeps_its_results_and_exits_with_3(command, tmp_path):
    ended = command("run", sir_config(tmp_path, sampler={**QUICK, "max_seconds": 0.001}), "--out", "short")
    result = calibrate.load_run("short")
    assert (ended.status, result.converged) == (3, False)
    assert result.warnings[0]["code"] == "not-converged"
    page = result.report.read_text(encoding="utf-8")
    assert page.index("did not converge") < page.index("<figure>")


def test_an_earlier_result_is_replaced_only_with_force(command, sir_run, tmp_path):
    folder = shutil.copytree(sir_run, tmp_path / "earlier")
    (folder / "notes.txt").write_text("mine")
    refused = command("fit", sir_config(tmp_path), "--out", folder)
    assert refused.status == 2 and "--force" in refused.err
    assert calibrate.load_run(folder).converged
    assert command("fit", "outbreak.toml", "--out", folder, "--force").status == 0
    assert not (folder / "posterior.nc").exists()
    assert (folder / "notes.txt").read_text() == "mine"


def test_without_out_each_result_gets_a_new_folder(command, tmp_path):
    config = line_config(tmp_path, [1, 2], {"a": "normal(0, 1)"})
    assert [command("fit", config).out.split()[-1] for _ in range(2)] == [
        "reports/line-fit/report.html",
        "reports/line-fit-2/report.html",
    ]


def test_a_folder_that_another_run_holds_is_refused(command, tmp_path):
    with claim_folder(tmp_path / "busy"):
        ended = command("fit", sir_config(tmp_path), "--out", "busy", "--force")
    assert ended.status == 2 and "in use by another run" in ended.err


def test_a_step_that_is_too_coarse_is_reported(tmp_path):
    result = calibrate.run(sir_config(tmp_path, solver={"method": "euler", "step": 1}), tmp_path / "coarse")
    assert "solver-failures" in [warning["code"] for warning in result.warnings]
