"""A run's methods are prose for a paper. This module gathers the facts for templates/methods.md."""

import math
from collections.abc import Callable

import numpy as np

from calibrate.core.language import Language
from calibrate.reporting.pages.page import render_template
from calibrate.reporting.tables.inputs import FixedValues
from calibrate.reporting.wording.changes import describe_changes
from calibrate.reporting.wording.estimates import format_duration
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.manuscript import Manuscript, mark_code
from calibrate.results.summaries.run import Summary
from calibrate.storage.stored_run import StoredRun


def describe_acceptance(summary: Summary, language: Language) -> str:
    """Return the sentence on a sampler's acceptance rates and divergences, or "" if the run has kept none."""
    if (sampler := summary.sampler) is None:
        return ""
    rates = {move: language.format_fixed(rate, 2) for move, rate in sampler.acceptance_rates.items()}
    if "hamiltonian" in rates:
        return language.say_counted(
            "The acceptance rate was {rate}, and {count} of the {total} trajectories diverged.",
            "The acceptance rate was {rate}, and {count} of the {total} trajectories diverged.",
            rate=rates["hamiltonian"],
            count=sampler.divergences,
            total=sampler.steps * sampler.ensembles * sampler.walkers,
        )
    if rates.keys() >= {"mixture", "differential_evolution"}:
        return language.say(
            "The acceptance rates were {mixture} for proposals from the fitted mixture and {difference} for "
            "differential evolution.",
            mixture=rates["mixture"],
            difference=rates["differential_evolution"],
        )
    return ""


def _introduce(key: str, glossary: Glossary) -> str:
    """Return a quantity's name as code, followed by its meaning and its unit in brackets."""
    name = glossary[key]
    about = ", ".join(filter(None, (name.meaning, name.unit)))
    return f"{mark_code(key)} ({about})" if about else mark_code(key)


def _list_priors(run: StoredRun, glossary: Glossary) -> list[tuple[str, str, list[float]]]:
    """Return each estimated parameter in words, with its prior's text and its 2.5%, 50% and 97.5% points.

    A prior whose arguments are other parameters has no such points.
    """
    problem, priors = run.study.problem, []
    for key in problem.interpretable_names:
        if run.sampled or key in run.summary.best_fit.parameters:  # least squares leaves out the noise
            prior = problem.priors[key]
            points = [] if prior.parents else prior.quantile(np.array([0.025, 0.5, 0.975])).tolist()
            priors.append((_introduce(key, glossary), str(prior.text), points))
    return priors


def describe_methods(
    run: StoredRun, glossary: Glossary, fixed: FixedValues, language: Language
) -> Manuscript:
    """Return the methods of a run or a fit: model, data, priors, fixed values, computation and software."""
    say, summary, problem = language.say, run.summary, run.study.problem
    model, title = problem.model, language.translate_term(summary.title)
    manuscript = Manuscript(say("Methods: {title}", title=title), say("References"))

    def add_paragraph(caller: Callable[[], str]) -> str:
        manuscript.add_paragraph(caller())
        return ""

    marginals = [each for key, each in summary.marginals.items() if key in problem.priors]
    render_template(
        "methods.md",
        language,
        paragraph=add_paragraph,
        cite=manuscript.cite,
        summary=summary,
        problem=problem,
        model=model,
        compartments=[_introduce(key, glossary) for key in model.whole_states]
        if len(model.network) == 1
        else [],
        changes=describe_changes(run.study.config.spec.change, problem.clock, language, summary.marginals),
        priors=_list_priors(run, glossary),
        fixed_values=[
            say("{name} at {value:.5n}", name=_introduce(key, glossary), value=value)
            for key, value in fixed.scalars.items()
        ],
        matrices=fixed.matrices,
        step=format_duration(language.format_number(summary.solver.step, 4), model.time_unit, language),
        acceptance=describe_acceptance(summary, language),
        marginals=[each for each in marginals if not math.isnan(each.r_hat + each.ess)],
    )
    return manuscript
