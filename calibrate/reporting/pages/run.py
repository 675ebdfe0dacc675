"""The report of a run or a fit is built from its folder alone."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from calibrate.core.atomic import write_text
from calibrate.core.language import Language
from calibrate.core.processes import ProcessPool
from calibrate.model.model import OdeModel
from calibrate.reporting.equations import typeset_equations
from calibrate.reporting.figures import diagram
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.run_plots import MOST_STATES, RunPlots
from calibrate.reporting.pages.methods import describe_acceptance, describe_methods
from calibrate.reporting.pages.page import HALF, WIDE, Page, Picture, Size, render_template
from calibrate.reporting.tables import run as tables
from calibrate.reporting.tables.inputs import tabulate_fixed_values, tabulate_nowcast
from calibrate.reporting.tables.table import Table
from calibrate.reporting.wording.changes import describe_changes
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.names import Name, name_estimated_numbers
from calibrate.reporting.wording.run_headlines import describe_introduction, describe_season, make_headlines
from calibrate.reporting.wording.verdicts import judge_run
from calibrate.series.incomplete import get_nowcast
from calibrate.spec.series import USUAL
from calibrate.storage.stored_run import AS_WRITTEN, StoredRun
from calibrate.storage.written_files import REPORT, SCENARIOS

# This is low enough to leave the fit on the first screen.
_R0_SIZE = (4.4, 1.75)


class _NowcastSection(NamedTuple):
    """This section shows the counts of one series that are incomplete from the date `first` on."""

    name: str
    first: str
    table: Table
    assumes_usual_delays: bool


def _name_estimates(run: StoredRun, glossary: Glossary) -> dict[str, Name]:
    """Return the Name of each quantity that the tables of estimates have a row for."""
    model = run.study.problem.model
    # Without a vector, the numbers from host to host are copies of those per generation.
    copies = () if model.has_vector else ("R0_host", "R_effective_host")
    return {
        key: glossary[key] for key in tables.list_estimates(run.summary) if key not in (*copies, *model.knots)
    }


def _describe_result(run: StoredRun, glossary: Glossary, language: Language) -> dict[str, Any]:
    """Return the variables that the templates of the report and of a notebook share."""
    return {
        "title": run.summary.title,
        "summary": run.summary,
        "season": describe_season(run.summary, language),
        "verdict": judge_run(run.summary, language),
        "headlines": make_headlines(run.summary, language),
        "assumptions": [(glossary.spell_out(each), each.code) for each in run.summary.assumptions],
    }


def render_summary(run: StoredRun, language: Language) -> str:
    """Return a run's verdict, headlines, estimates and warnings as HTML for a notebook."""
    glossary = Glossary(run.study, language, name_estimated_numbers(run.summary, language))
    estimates, _ = tables.tabulate_estimates(run.summary, _name_estimates(run, glossary), language)
    return render_template(
        "notebook.html", language, parameters=estimates, **_describe_result(run, glossary, language)
    )


def _add_figures(page: Page, name: str, plots: Iterable[Plot], size: Size = WIDE) -> list[Picture]:
    """Add the plots to the page as figures that are numbered after `name`, and return them."""
    return [page.add_figure(f"{name}-{number}", plot, size) for number, plot in enumerate(plots, 1)]


def _add_panels(page: Page, name: str, plots: Iterable[Plot]) -> list[Picture]:
    """Add the plots to the page as small panels that are numbered after `name`, and return them."""
    return [page.add_panel(f"{name}-{number}", plot) for number, plot in enumerate(plots, 1)]


def _add_diagram(page: Page, model: OdeModel) -> Picture | None:
    """Return the flow diagram, or None for a model that has no flows or too many compartments."""
    if not model.flows or len((outline := diagram.make_diagram(model)).labels) > diagram.MOST_BOXES:
        return None
    size = (0.6 + 1.05 * max(3, *map(len, outline.rows)), 0.2 + 1.25 * len(outline.rows))
    plot = Plot(
        partial(diagram.draw_diagram, diagram=outline), page.language.say("The flow diagram of the model")
    )
    return page.add_panel("flows", plot, size)


def _add_nowcasts(page: Page, run: StoredRun) -> list[_NowcastSection]:
    """Return a section for each series that has incomplete counts."""
    language, sections = page.language, []
    for index, series in enumerate(observed.series for observed in run.study.problem.observed):
        if (nowcast := get_nowcast(series)) and nowcast.is_incomplete.any():
            first = language.format_date(series.start[nowcast.is_incomplete][0])
            table = page.add_table(tabulate_nowcast(index + 1, series, nowcast, language))
            is_usual = run.study.config.inputs.originals[index].nowcast == USUAL
            sections.append(_NowcastSection(language.translate_term(series.name), first, table, is_usual))
    return sections


def _choose_states(plots: RunPlots) -> list[str]:
    """Return the states to draw. Where there are too many to look at, the totals stand for their strata."""
    model, states = plots.problem.model, plots.list_courses("state")
    if len(model.network.label_patches([*model.whole_states, *model.state_totals])) > MOST_STATES:
        strata = model.network.label_patches(model.whole_states.keys() & model.strata.index_members().keys())
        states = [state for state in states if state not in strata]
    return states[:MOST_STATES]


def _add_curves(page: Page, plots: RunPlots) -> dict[str, Any]:
    """Return the template's variables for the figures over time.

    The fit and Rt stand side by side on the first screen if the headlines are about the rise or the present.
    """
    summary = plots.run.summary
    side_by_side = summary.is_usable and (
        summary.leads_with_rise or bool(summary.present and summary.present.ongoing)
    )
    size = HALF if side_by_side else WIDE
    rt_key = "R_effective_host" if plots.problem.model.has_vector else "R_effective"
    rt_keys = [rt_key] if rt_key in plots.list_courses("number") else []
    changing = plots.list_courses("parameter")[:MOST_STATES]
    return {
        "side_by_side": side_by_side,
        "fits": _add_figures(page, "fit", map(plots.plot_fit, plots.numbers), size),
        "log_fits": _add_figures(page, "fit-log", plots.plot_log_fits()),
        "effective": _add_figures(
            page, "effective", (plots.plot_course("number", key) for key in rt_keys), size
        ),
        "courses": _add_figures(page, "changing", (plots.plot_course("parameter", key) for key in changing)),
        "states": _add_panels(
            page, "state", (plots.plot_course("state", key) for key in _choose_states(plots))
        ),
        "residuals": _add_figures(page, "residuals", map(plots.plot_residuals, plots.numbers)),
    }


def _add_posterior(page: Page, plots: RunPlots, names: dict[str, Name]) -> dict[str, Any]:
    """Return the template's variables for the tables and the figures that only a posterior has."""
    summary, language = plots.run.summary, page.language
    keys = [key for key in plots.list_marginals() if key in names and key not in summary.other_numbers]
    profiled = {key: plots.glossary[key] for key in summary.identifiability.profiles}
    power_scaling = tables.tabulate_power_scaling(summary, language)
    return {
        "modes": len(summary.modes) > 1 and page.add_table(tables.tabulate_modes(summary, names, language)),
        "marginals": _add_panels(page, "posterior", map(plots.plot_marginal, keys)),
        "pairs": _add_panels(page, "pair", (plots.plot_pair(*pair) for pair in plots.choose_pairs())),
        "checks": page.add_table(tables.tabulate_checks(summary, language)),
        "prior_predictive": _add_figures(page, "prior-predictive", plots.plot_prior_predictive()),
        "identifiability": page.add_table(tables.tabulate_identifiability(summary, profiled, language)),
        "power_scaling": power_scaling and page.add_table(power_scaling),
        "acceptance": describe_acceptance(summary, language),
        "diagnostics": page.add_table(tables.tabulate_diagnostics(summary, names, language)),
        "traces": _add_panels(page, "trace", plots.plot_traces()),
    }


def write_run_report(
    run: StoredRun, language: Language, pool: ProcessPool | None = None, out: Path | None = None
) -> Path:
    """Write a run's report and `methods.md` into `out`, or else its folder. Return the report's path."""
    page, plots, folder = Page(language, pool), RunPlots(run, language), out or run.folder
    summary, spec, problem, glossary = run.summary, run.study.config.spec, run.study.problem, plots.glossary
    names = _name_estimates(run, glossary)
    estimates, other_numbers = tables.tabulate_estimates(summary, names, language)
    fixed = tabulate_fixed_values(problem, glossary, language)
    for table in (estimates, fixed.table, *fixed.matrices.values()):
        page.add_table(table)
    methods = describe_methods(run, glossary, fixed, language)
    write_text(folder / "methods.md", methods.to_markdown())
    r0 = plots.plot_headline_r0()
    return page.write(
        folder,
        "run.html",
        **_describe_result(run, glossary, language),
        **_add_curves(page, plots),
        **(_add_posterior(page, plots, names) if run.sampled else {}),
        sampled=run.sampled,
        model=problem.model,
        spec=spec,
        series=problem.observed,
        r0_figure=r0 and page.add_panel("r0", r0, _R0_SIZE),
        introduction=describe_introduction(summary, language),
        nowcasts=_add_nowcasts(page, run),
        parameters=estimates,
        other_numbers=other_numbers.on_page,
        errors=page.add_table(tables.tabulate_errors(summary, language)),
        profiles=_add_panels(page, "profile", plots.plot_profiles()),
        changes=describe_changes(spec.change, problem.clock, language, summary.marginals),
        has_scenarios=(run.folder / SCENARIOS / REPORT).exists(),
        equations=typeset_equations(problem.model, language) if problem.model.states else None,
        diagram=_add_diagram(page, problem.model),
        fixed=fixed,
        methods=methods,
        config=run.find_file(AS_WRITTEN).read_text(encoding="utf-8"),
    )
