"""A run's methods are prose for a paper. This module gathers the facts for templates/methods.md."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrate.core.language import Language
from calibrate.model.model import OdeModel
from calibrate.reporting.equations import outline_model
from calibrate.reporting.pages.page import render_template
from calibrate.reporting.tables.inputs import FixedValues
from calibrate.reporting.wording.changes import describe_changes
from calibrate.reporting.wording.estimates import format_duration
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.manuscript import Manuscript, mark_code
from calibrate.results.summaries.run import Summary
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series
from calibrate.spec.config import DeriveSection
from calibrate.spec.series import USUAL
from calibrate.storage.stored_run import StoredRun
from calibrate.study.inputs.originals import Original
from calibrate.study.study import Study


class _Estimated(NamedTuple):
    """An estimated parameter has its name in words, and its prior's text, quantiles and bounds.

    The quantiles are at 2.5%, 50% and 97.5%. A prior whose arguments are other parameters has none.
    """

    name: str
    prior: str
    quantiles: list[float]
    bounds: list[str]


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


def _list_priors(run: StoredRun, glossary: Glossary, language: Language) -> list[_Estimated]:
    """Return each parameter that the run estimated, with its prior."""
    problem, priors = run.study.problem, []
    for key in problem.interpretable_names:
        if run.sampled or key in run.summary.best_fit.parameters:  # least squares leaves out the noise
            prior = problem.priors[key]
            points = [] if prior.parents else prior.quantile(np.array([0.025, 0.5, 0.975])).tolist()
            bounds = [
                {-math.inf: "−∞", math.inf: "∞"}.get(end) or language.format_number(end, 5)
                for end in (prior.lower, prior.upper)
            ]
            priors.append(_Estimated(_introduce(key, glossary), str(prior.text), points, bounds))
    return priors


def _list_fixed_values(study: Study, fixed: FixedValues, glossary: Glossary, language: Language) -> list[str]:
    """Return each fixed value in words, but for one that every patch replaces with its own."""
    network, given = study.problem.model.network, fixed.scalars.keys() | study.problem.priors.keys()
    return [
        language.say("{name} at {value:.5n}", name=_introduce(key, glossary), value=value)
        for key, value in fixed.scalars.items()
        if len(network) == 1 or not given.issuperset(network.label_patches([key]))
    ]


def _group_migrations(model: OdeModel) -> dict[str, list[str]]:
    """Return the states that move between patches, by the text of their rate."""
    groups: dict[str, list[str]] = {}
    for state, rate in model.network.rates.items():
        groups.setdefault(str(rate), []).append(state)
    return groups


def _describe_nowcast(series: Series, original: Original, language: Language) -> str:
    """Return the sentences on how many counts a nowcast replaced and on its source, or "" if it has none."""
    if not (nowcast := get_nowcast(series)) or not nowcast.is_incomplete.any():
        return ""
    replaced = language.say_counted(
        "The count of {count} period was incomplete, and was replaced by the median of its nowcast.",
        "The counts of {count} periods were incomplete, and were replaced by the medians of their nowcast.",
        count=int(nowcast.is_incomplete.sum()),
    )
    if original.nowcast == USUAL:
        source = language.say(
            "The nowcast assumed the usual reporting delays, since the data do not show theirs."
        )
    elif original.series.reports is not None:
        source = language.say("The nowcast was estimated from the reporting delays in the data.")
    elif original.read_on is not None:
        source = language.say("The nowcast was the one published with the data, in the same file.")
    else:  # the folder has not kept what the user's file said
        return replaced
    return f"{replaced} {source}"


def _describe_derived(study: Study, language: Language) -> list[str]:
    """Return the definition of each quantity of [derive]."""
    sentences = []
    for name, entry in study.config.spec.derive.items():
        meaning = " ".join(map(language.translate, study.derived.meanings.get(name, ())))
        if not meaning:
            meaning = f"{mark_code(entry.level if isinstance(entry, DeriveSection) else entry)}."
        elif isinstance(entry, DeriveSection) and entry.level is None:  # it begins with our word, not a name
            meaning = meaning[0].lower() + meaning[1:]
        sentences.append(language.say("We derived {name}: {meaning}", name=mark_code(name), meaning=meaning))
    return sentences


def _list_versions(run: StoredRun) -> list[str]:
    """Return the name and the version of each package that the run used."""
    unused = set() if run.sampled else {"emcee", "arviz"}
    if not run.summary.data:
        unused.add("lmfit")
    return [
        f"{name} {version}"
        for name, version in run.summary.versions.items()
        if version and name not in unused
    ]


def describe_methods(
    run: StoredRun, glossary: Glossary, fixed: FixedValues, language: Language
) -> Manuscript:
    """Return the methods of a run or a fit: model, data, priors, fixed values, computation and software."""
    say, summary, problem = language.say, run.summary, run.study.problem
    model, title = problem.model, language.translate_term(summary.title)
    manuscript = Manuscript(say("Methods: {title}", title=title), say("References"))
    if model.states:
        manuscript.add_references_in(model.source)

    def add_paragraph(caller: Callable[[], str]) -> str:
        manuscript.add_paragraph(caller())
        return ""

    patches, originals = model.network.names, run.study.config.inputs.originals
    marginals = [each for key, each in summary.marginals.items() if key in problem.priors]
    render_template(
        "methods.md",
        language,
        paragraph=add_paragraph,
        cite=manuscript.cite,
        summary=summary,
        problem=problem,
        model=model,
        spec=run.study.config.spec,
        compartments=[_introduce(key, glossary) for key in model.whole_states],
        outline=outline_model(model, language) if model.states else None,
        migrations=_group_migrations(model),
        links=[
            f"{patches[origin]} → {patches[target]} ({language.format_number(weight)})"
            for origin, target, weight in model.network.links
        ],
        nowcasts=[
            _describe_nowcast(observed.series, original, language)
            for observed, original in zip(problem.observed, originals, strict=True)
        ],
        changes=describe_changes(run.study.config.spec.change, problem.clock, language, summary.marginals),
        priors=_list_priors(run, glossary, language),
        fixed_values=_list_fixed_values(run.study, fixed, glossary, language),
        derived=_describe_derived(run.study, language),
        versions=_list_versions(run),
        matrices=fixed.matrices,
        step=format_duration(language.format_number(summary.solver.step, 4), model.time_unit, language),
        acceptance=describe_acceptance(summary, language),
        marginals=[each for each in marginals if not math.isnan(each.r_hat + each.ess)],
    )
    return manuscript
