"""The report of a run or of a fit, built from its folder alone."""

from functools import partial
from pathlib import Path
from typing import Any

from calibrate.core.language import Language
from calibrate.core.processes import ProcessPool
from calibrate.model.model import OdeModel
from calibrate.reporting import headlines
from calibrate.reporting.changes import described, introduction
from calibrate.reporting.equations import equations
from calibrate.reporting.figures import diagram
from calibrate.reporting.figures.run_plots import Plot, RunPlots
from calibrate.reporting.first_screen import describe_season, make_headlines
from calibrate.reporting.pages.nowcasts import nowcast_sections
from calibrate.reporting.pages.page import HALF, WIDE, Page, Picture, render
from calibrate.reporting.pages.run_tables import RunTables
from calibrate.storage.stored_run import AS_WRITTEN, StoredRun
from calibrate.storage.written_files import SCENARIOS

# In inches: low enough to leave the fit on the first screen.
_R0_SIZE = (4.4, 1.75)


def _first_screen(page: Page, run: StoredRun, tables: RunTables) -> dict[str, Any]:
    language, problem = page.language, run.study.problem
    return {
        "title": run.summary.title,
        "summary": run.summary,
        "model": problem.model,
        "series": [
            {
                "name": language.translate_term(observed.series.name),
                "count": len(observed.data),
                "first": language.format_date(observed.series.start[0]),
                "last": language.format_date(observed.series.end[-1]),
                "observed": observed,
            }
            for observed in problem.observed
        ],
        "verdict": headlines.verdict_of(run.summary, language),
        "season": describe_season(run.summary, language),
        "headlines": make_headlines(run.summary, language),
        "introduction": introduction(run.summary, language),
        "assumptions": run.summary.assumptions,
        "parameters": tables.parameters(),
    }


def summary_html(run: StoredRun, language: Language) -> str:
    """The result in brief, for a notebook."""
    page = Page(language)
    return render("notebook.html", language, **_first_screen(page, run, RunTables(page, run)))


def _diagram(page: Page, run: StoredRun) -> Picture | None:
    model = run.study.problem.model
    if not model.flows or len(diagram.outline(model).labels) > diagram.MOST_STATES:
        return None
    rows = diagram.populations(model)
    size = (0.6 + 1.05 * max(3, *map(len, rows)), 0.2 + 1.25 * len(rows))
    return page.panel(
        "flows",
        partial(diagram.flow_diagram, model=model),
        page.language.say("The flow diagram of the model"),
        size=size,
    )


def _strata_left_out(model: OdeModel) -> tuple[str, ...]:
    """Where there are too many to look at, the totals stand for them."""
    strata = model.network.labels(model.whole_states.keys() & model.strata.family_of().keys())
    return strata if len(model.network.labels([*model.whole_states, *model.state_totals])) > 24 else ()


def write_run_report(
    run: StoredRun, language: Language, pool: ProcessPool | None = None, out: Path | None = None
) -> Path:
    """Into `out`, or else into the run's folder."""
    page = Page(language, pool)
    file = run.study.config.spec
    tables, plots = RunTables(page, run), RunPlots(run, language)

    present = run.summary.present
    side_by_side = run.summary.is_usable and (
        run.summary.leads_with_rise or bool(present and present.ongoing)
    )
    leading_size = HALF if side_by_side else WIDE

    def figures(name: str, drawn: list[Plot], size: tuple[float, float] = WIDE) -> list[Picture]:
        return [
            page.figure(f"{name}-{number}", plot.draw, plot.alt, size=size)
            for number, plot in enumerate(drawn, 1)
        ]

    def panels(name: str, drawn: list[Plot]) -> list[Picture]:
        return [page.panel(f"{name}-{number}", plot.draw, plot.alt) for number, plot in enumerate(drawn, 1)]

    context = {
        **_first_screen(page, run, tables),
        "has_vector": tables.has_vector,
        "estimated": [
            name for name in run.study.problem.named if run.sampled or name in run.summary.best_fit.parameters
        ],
        "side_by_side": side_by_side,
        "r0_figures": [page.panel("r0", plot.draw, plot.alt, size=_R0_SIZE) for plot in plots.headline_r0()],
        "other_numbers": tables.other_numbers(),
        "fits": figures("fit", plots.fits(), leading_size),
        "log_fits": figures("fit-log", plots.fits(log=True)),
        "nowcasts": nowcast_sections(page, run.study.problem.observed, run.study.config.inputs.originals),
        "errors": tables.errors(),
        "fixed": tables.fixed(),
        "effective": figures(
            "effective",
            plots.courses("number", ("R_effective",) if tables.has_vector else ("R_effective_host",)),
            leading_size,
        ),
        "changes": described(file.change, run.study.problem.clock, language, run.summary.posterior),
        "has_functions": bool(file.functions),
        "covariates": file.covariates,
        "courses": figures("changing", plots.courses("parameter")),
        "has_scenarios": (run.folder / SCENARIOS / "report.html").exists(),
        "states": panels("state", plots.courses("state", _strata_left_out(run.study.problem.model))),
        "residuals": figures("residuals", plots.residuals()),
        "profiles": panels("profile", plots.profiles()),
        "equations": equations(model, language) if (model := run.study.problem.model).states else None,
        "diagram": _diagram(page, run),
        "config": run.file(AS_WRITTEN).read_text(encoding="utf-8"),
    }
    if run.sampled:
        context |= {
            "modes": tables.modes(),
            "marginals": panels(
                "posterior",
                plots.marginals([name for name in tables.shown if name not in run.summary.other_numbers]),
            ),
            "pairs": panels("pair", plots.pairs()),
            "checks": tables.checks(),
            "prior_predictive": figures("prior-predictive", plots.prior_predictive()),
            "identifiability": tables.identifiability(),
            "power_scaling": tables.power_scaling(),
            "diagnostics": tables.diagnostics(),
            "traces": panels("trace", plots.traces()),
        }
    return page.write(out or run.folder, "run.html", sampled=run.sampled, **context)
