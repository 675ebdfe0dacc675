"""The report of a run or of a least-squares fit, built from its folder alone."""

from functools import partial
from pathlib import Path

from calibrate.reporting import run_figures
from calibrate.reporting.language import Language
from calibrate.reporting.page import Cell, Page, Table
from calibrate.workflows.run_folder import StoredRun


def _parameters(page: Page, run: StoredRun) -> Table:
    say, problem, fit = page.language.say, run.study.problem, run.summary["least_squares"]
    best = {**fit["derived"], **fit["parameters"]}
    rows: list[list[str | Cell]] = []
    for name in run.summary.get("posterior", best):
        parameter, prior = problem.model.parameters.get(name), problem.priors.get(name)
        row: list[str | Cell] = [
            name,
            parameter.about if parameter else "",
            prior.text if prior else "",
            page.number(best.get(name)),
        ]
        if found := run.summary.get("posterior", {}).get(name):
            row += [
                Cell(page.language.supported(found[key], found["sd"]), found[key])
                for key in ("q50", "q2.5", "q97.5")
            ]
            row += [page.fixed(found["ess"], 0), page.fixed(found["r_hat"], 3)]
        rows.append(row)
    header = [say("Name"), say("Meaning"), say("Prior"), say("Least squares")]
    return page.table(
        "parameters", header + [say("Median"), "2.5%", "97.5%", "ESS", "R-hat"] * run.sampled, rows
    )


def _errors(page: Page, run: StoredRun) -> Table:
    say = page.language.say
    fits = {
        say("Least squares"): run.summary["least_squares"],
        say("Published values"): run.summary.get("published"),
    }
    keys = {"mse": "MSE", "rmse": "RMSE", "E": "E", "printed_E": say("E as printed")}
    keys = {key: text for key, text in keys.items() if any(fit and key in fit for fit in fits.values())}
    rows: list[list[str | Cell]] = [
        [name, *(page.number(fit.get(key), 5) for key in keys)] for name, fit in fits.items() if fit
    ]
    return page.table("errors", [say("Parameters"), *keys.values()], rows)


def write_run_report(run: StoredRun, language: Language) -> Path:
    page, say, problem = Page(language), language.say, run.study.problem
    table, course = run.table("fit"), run.table("course")
    fits = [
        page.figure(
            f"fit-{number}",
            partial(
                run_figures.fit,
                observed=observed,
                clock=problem.clock,
                rows=table[table["series"] == number],
                language=language,
            ),
            say("The observed {name} with the fitted model", name=observed.series.name),
        )
        for number, observed in enumerate(problem.observed, 1)
    ]
    numbers = [
        page.panel(
            str(name),
            partial(
                run_figures.course,
                rows=rows,
                clock=problem.clock,
                name=str(name),
                language=language,
                threshold=True,
            ),
            say("{name} over time", name=name),
        )
        for name, rows in course[course["kind"] == "number"].groupby("name")
    ]
    posteriors, traces = [], []
    if run.sampled:
        draws, sampler = run.group("posterior"), run.summary["sampler"]
        for name in ("R0", "R0_host"):
            if run.summary["posterior"].get(name, {}).get("r_hat"):
                draw = partial(run_figures.histogram, draws=draws[name].values, name=name, language=language)
                posteriors.append(page.panel(name, draw, say("The posterior of {name}", name=name)))
        for index, name in enumerate(problem.priors, 1):
            draw = partial(
                run_figures.trace,
                draws=draws[name].values,
                walkers=sampler["walkers"],
                steps=sampler["steps"],
                name=name,
                language=language,
            )
            traces.append(
                page.panel(f"trace-{index}", draw, say("The ensembles' traces of {name}", name=name))
            )
    return page.write(
        run.folder,
        "run.html",
        title=run.summary["title"],
        summary=run.summary,
        fits=fits,
        numbers=numbers,
        posteriors=posteriors,
        traces=traces,
        parameters=_parameters(page, run),
        errors=_errors(page, run),
    )
