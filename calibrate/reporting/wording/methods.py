"""These sentences describe a run's methods for a paper. The report and `methods.md` both have them."""

import math
from typing import NamedTuple

import numpy as np

from calibrate.core.language import Language
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.tables.inputs import FixedValues
from calibrate.reporting.wording.changes import describe_changes
from calibrate.reporting.wording.estimates import format_duration
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.manuscript import Manuscript, mark_code
from calibrate.results.summaries.run import SamplerSummary, Summary
from calibrate.storage.stored_run import StoredRun

# A longer list of compartments or of fixed values is no longer prose.
_MOST_LISTED = 30


class SeriesFacts(NamedTuple):
    """A series has a name, a number of values, and a first and a last day, all as the reader sees them."""

    name: str
    values: int
    first: str
    last: str


def describe_series(observed: ObservedSeries, language: Language) -> SeriesFacts:
    """Return the facts about a fitted series that a report leads with."""
    series = observed.series
    first, last = language.format_date(series.start[0]), language.format_date(series.end[-1])
    return SeriesFacts(language.translate_term(series.name), len(observed.data), first, last)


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


class _MethodsWriter:
    """This class writes the sentences of one run's methods, and notes their citations in `manuscript`."""

    def __init__(self, run: StoredRun, glossary: Glossary, language: Language) -> None:
        self.summary, self.study, self.problem, self.model = (
            run.summary,
            run.study,
            run.study.problem,
            run.study.problem.model,
        )
        self.glossary, self.language, self.say, self.say_counted = (
            glossary,
            language,
            language.say,
            language.say_counted,
        )
        title = self.say("Methods: {title}", title=language.translate_term(run.summary.title))
        self.manuscript = Manuscript(title, self.say("References"))
        self.cite = self.manuscript.cite

    def _introduce(self, key: str) -> str:
        """Return a quantity's name as code, followed by its meaning and its unit in brackets."""
        name = self.glossary[key]
        about = ", ".join(filter(None, (name.meaning, name.unit)))
        return f"{mark_code(key)} ({about})" if about else mark_code(key)

    def describe_model(self) -> list[str]:
        """Return sentences on the model: its source, its compartments or patches, and its changes."""
        say, model, translate = self.say, self.model, self.language.translate_term
        if not model.states:
            return []
        title = f"“{translate(model.title)}”" + (f" ({translate(model.source)})" if model.source else "")
        sentences = [
            self.say_counted(
                "We used the model {title}, which has {count} ordinary differential equation and the "
                "{unit:term} as its unit of time.",
                "We used the model {title}, which has {count} ordinary differential equations and the "
                "{unit:term} as its unit of time.",
                title=title,
                count=len(model.states),
                unit=model.time_unit,
            )
        ]
        if len(model.network) > 1:
            moving = list(map(mark_code, model.network.rates))
            sentences.append(say("The equations held in each of {count} patches.", count=len(model.network)))
            if moving:
                sentences.append(say("Individuals in {names} moved between the patches.", names=moving))
        elif len(model.whole_states) <= _MOST_LISTED:
            names = list(map(self._introduce, model.whole_states))
            sentences.append(
                self.say_counted(
                    "Its compartment was {names}.",
                    "Its compartments were {names}.",
                    names=names,
                    count=len(names),
                )
            )
        changes = self.study.config.spec.change
        return sentences + describe_changes(
            changes, self.problem.clock, self.language, self.summary.marginals
        )

    def describe_observations(self, observed: ObservedSeries) -> list[str]:
        """Return sentences on one series: its extent, what the model predicts for it, and its noise."""
        say, facts, expression = self.say, describe_series(observed, self.language), mark_code(observed.text)
        sentences = [
            self.say_counted(
                "We fitted {count} value of “{name}”, from {first} to {last}.",
                "We fitted {count} values of “{name}”, from {first} to {last}.",
                count=facts.values,
                name=facts.name,
                first=facts.first,
                last=facts.last,
            )
        ]
        if missing := len(observed.series) - facts.values:
            sentences.append(
                self.say_counted(
                    "We left out {count} period that had no value.",
                    "We left out {count} periods that had no value.",
                    count=missing,
                )
            )
        if isinstance(observed.text, PythonObject):
            sentences.append(
                say("Each value was compared with the output of {expression}.", expression=expression)
            )
        elif observed.kind == "total":
            sentences.append(
                say(
                    "Each value was taken as incidence: the integral of {expression} over its period.",
                    expression=expression,
                )
            )
        else:
            sentences.append(
                say("Each value was compared with {expression} at that time.", expression=expression)
            )
        if (notification := observed.notification) and notification.delay:
            delay = mark_code(notification.delay.text)
            sentences.append(
                say(
                    "Incidence was first convolved with the delay {delay} from infection to report, with no "
                    "infections before the model's start.",
                    delay=delay,
                )
            )
        if notification and notification.weights:
            sentences.append(
                say(
                    "Each day's reports were weighted by their day of the week, with weights that average to "
                    "1."
                )
            )
        return sentences + self._describe_noise(observed)

    def _describe_noise(self, observed: ObservedSeries) -> list[str]:
        """Return sentences on a series' observation model, and on the values that it treats specially."""
        say, noise = self.say, mark_code(observed.noise.text)
        families = {
            "poisson": say("Poisson"),
            "negbin": say("negative binomial"),
            "normal": say("normal"),
            "lognormal": say("log-normal"),
            "student_t": say("Student's t"),
            "binomial": say("binomial"),
            "betabinomial": say("beta-binomial"),
        }
        if observed.noise.name in families:
            noise = f"{families[observed.noise.name]}, {noise}"
        sentences = [say("The observation model was {noise}.", noise=noise)]
        if observed.tested is not None:
            sentences.append(
                say(
                    "The prediction was the probability of a positive result, which figures and errors "
                    "multiply by the number tested."
                )
            )
        if observed.series.is_censored.any():
            sentences.append(say("Censored values entered the likelihood by the probability of their range."))
        if observed.series.has_replicates:
            sentences.append(say("Replicates were taken as independent."))
        if observed.noise.correlation is not None:
            sentences.append(
                say(
                    "The errors followed an AR(1) process, whose correlation falls with the time between "
                    "observations. Each residual is conditional on the earlier values."
                )
            )
        if observed.errors.nowcast:
            sentences.append(
                say(
                    "Incomplete counts entered as the medians of their nowcast. Its uncertainty was added to "
                    "the noise, as one error that all share and one for each period. The residual of each "
                    "such count is conditional on the earlier ones."
                )
            )
        return sentences

    def describe_priors(self) -> list[str]:
        """Return a sentence for each estimated parameter's prior, after one that counts the parameters."""
        summary, number = self.summary, self.language.format_number
        # Least squares does not estimate the parameters of the noise.
        keys = [key for key in self.problem.named if summary.posterior or key in summary.best_fit.parameters]
        sentences = [
            self.say_counted(
                "We estimated {count} parameter.", "We estimated {count} parameters.", count=len(keys)
            )
        ]
        if knots := len(self.model.knots):
            sentences.append(
                self.say_counted(
                    "We also estimated the step at {count} knot.",
                    "We also estimated the steps at {count} knots.",
                    count=knots,
                )
            )
        for key in keys:
            prior = self.problem.priors[key]
            name, text = self._introduce(key), mark_code(prior.text)
            if prior.parents:  # its quantiles depend on other parameters
                sentences.append(self.say("The prior of {name} was {prior}.", name=name, prior=text))
                continue
            median, low, high = map(number, prior.quantile(np.array([0.5, 0.025, 0.975])))
            sentences.append(
                self.say(
                    "The prior of {name} was {prior}, with a median of {median} and a central 95% interval "
                    "of {low} to {high}.",
                    name=name,
                    prior=text,
                    median=median,
                    low=low,
                    high=high,
                )
            )
        return sentences

    def describe_fixed(self, fixed: FixedValues) -> list[str]:
        """Return sentences that give the fixed values, or name their files if they are too many."""
        say, sentences = self.say, []
        if len(fixed.scalars) > _MOST_LISTED:
            sentences.append(
                say(
                    "The {count} fixed values are in {file}.",
                    count=len(fixed.scalars),
                    file=mark_code("tables/fixed.csv"),
                )
            )
        elif fixed.scalars:
            values = [
                say("{name} at {value:.5n}", name=self._introduce(key), value=value)
                for key, value in fixed.scalars.items()
            ]
            sentences.append(say("We fixed {values}.", values=values))
        for caption, table in fixed.matrices.items():
            file = mark_code(f"tables/{table.name}.csv")
            sentences.append(
                say(
                    "The fixed matrix {name} is in {file}.",
                    name=mark_code(caption.partition(":")[0]),
                    file=file,
                )
            )
        return sentences

    def describe_solver(self) -> str:
        """Return the sentence on the integration method, or "" for a config without equations."""
        solver = self.summary.solver
        if not self.model.states:
            return ""
        if solver.step:
            return self.say(
                "The equations were integrated by the method {method} ({citation}), with a fixed step of "
                "{step}.",
                method=mark_code("rk4" if solver.method == "auto" else solver.method),
                citation=self.cite("fixed-step"),
                step=format_duration(
                    self.language.format_number(solver.step, 4), self.model.time_unit, self.language
                ),
            )
        if solver.method == "auto":
            return self.say(
                "The equations were integrated by Runge-Kutta methods ({citation}), whose steps were chosen "
                "for each set of parameters to keep the relative error below {rtol}.",
                citation=self.cite("cash-karp", "fixed-step"),
                rtol=solver.rtol,
            )
        return self.say(
            "The equations were integrated by the method {method} ({citation}), with a relative tolerance of "
            "{rtol}.",
            method=mark_code(solver.method),
            citation=self.cite(solver.method if solver.method in ("rk45", "lsoda") else "fixed-step"),
            rtol=solver.rtol,
        )

    def describe_optimisation(self) -> list[str]:
        """Return sentences on the search for the best fit, and on any profile intervals."""
        say, summary = self.say, self.summary
        if maximum := summary.maximum:
            sentences = [
                say("The likelihood was maximised within the range of the priors.")
                if maximum.objective == "likelihood"
                else say(
                    "The posterior density of the parameters was maximised, on the scale on which their "
                    "priors are written."
                ),
                say(
                    "The search used differential evolution ({citation}), followed by Gauss-Newton and BFGS "
                    "(lmfit).",
                    citation=self.cite("evolution"),
                ),
            ]
            if maximum.intervals:
                sentences.append(
                    say(
                        "Each 95% interval holds the values at which the profile is within 1.92 log units of "
                        "the maximum ({citation}).",
                        citation=self.cite("profiles"),
                    )
                )
            return sentences
        if not summary.data:
            return []
        if summary.knots and len(summary.least_squares.rmse_by_start) == 1:
            return [
                say(
                    "The least-squares fit was one local fit by Levenberg-Marquardt, from the medians of the "
                    "priors."
                )
            ]
        return [
            say(
                "The least-squares fit was found by differential evolution ({citation}) followed by "
                "Levenberg-Marquardt (lmfit). It used only the range of each prior, and not the observation "
                "model.",
                citation=self.cite("evolution"),
            )
        ]

    def describe_sampling(self, sampler: SamplerSummary) -> list[str]:
        """Return sentences on the sampler, its diagnostics, and the checks of the posterior."""
        say, summary, cite = self.say, self.summary, self.cite
        if sampler.method == "hmc":
            method = say(
                "The posterior was sampled by Hamiltonian Monte Carlo ({hmc}) in emcee ({emcee}), with a "
                "dense metric and a trajectory length adapted by ChEES ({chees}). We ran {ensembles} "
                "independent ensembles of {walkers} chains, started at the modes that a search from the "
                "prior found.",
                hmc=cite("hmc"),
                emcee=cite("emcee"),
                chees=cite("chees"),
                ensembles=sampler.ensembles,
                walkers=sampler.walkers,
            )
        else:
            method = say(
                "The posterior was sampled by Markov chain Monte Carlo in emcee ({emcee}), with proposals "
                "from a fitted mixture and by differential evolution ({evolution}). We ran {ensembles} "
                "independent ensembles of {walkers} walkers, each started by sequential Monte Carlo from the "
                "prior ({smc}).",
                emcee=cite("emcee"),
                evolution=cite("evolution-proposals"),
                smc=cite("smc"),
                ensembles=sampler.ensembles,
                walkers=sampler.walkers,
            )
        sentences = [
            method,
            describe_acceptance(summary, self.language),
            say(
                "We kept {draws} draws, and judged convergence by the rank-normalised R-hat and the "
                "effective sample size across the ensembles ({citation}).",
                draws=sampler.draws,
                citation=cite("r-hat"),
            ),
        ]
        marginals = [
            each
            for key, each in summary.marginals.items()
            if key in self.problem.priors and not math.isnan(each.r_hat + each.ess)
        ]
        if marginals:
            r_hat, ess = max(each.r_hat for each in marginals), min(each.ess for each in marginals)
            sentences.append(
                say(
                    "The largest R-hat of any parameter was {r_hat:.3f}, and the smallest effective sample "
                    "size was {ess}.",
                    r_hat=r_hat,
                    ess=round(ess),
                )
            )
        if not summary.converged:
            sentences.append(say("Convergence was not reached."))
        if summary.checks.posterior:
            sentences.append(
                say(
                    "We assessed the fit by posterior predictive checks ({checks}) and quantile residuals "
                    "({residuals}).",
                    checks=cite("predictive-checks"),
                    residuals=cite("quantile-residuals"),
                )
            )
        if summary.identifiability.power_scaling:
            sentences.append(
                say(
                    "Sensitivity to the priors was measured by power-scaling ({citation}).",
                    citation=cite("power-scaling"),
                )
            )
        if summary.log_evidence_method == "bridge sampling" and not math.isnan(summary.log_evidence):
            sentences.append(
                say("The evidence was estimated by bridge sampling ({citation}).", citation=cite("bridge"))
            )
        return [*sentences, say("We report medians with central 95% credible intervals.")]

    def describe_reproduction_numbers(self) -> list[str]:
        """Return the definitions of the reproduction numbers that the run reports."""
        say, summary = self.say, self.summary
        if not self.model.infected:
            return []
        sentences = [
            say(
                "The basic reproduction number (R₀) per generation is the spectral radius of the "
                "next-generation matrix, at the disease-free state and the conditions of the start "
                "({citation}).",
                citation=self.cite("next-generation"),
            )
        ]
        if self.model.has_vector:
            sentences.append(
                say(
                    "R₀ from host to host is the type reproduction number of the hosts ({citation}).",
                    citation=self.cite("type-number"),
                )
            )
        sentences.append(
            say(
                "The effective reproduction number (Rt) is computed in the same way, from the susceptibles "
                "and the conditions at each time."
            )
        )
        if summary.is_usable and summary.leads_with_rise and summary.rise:
            sentences += [
                say(
                    "The numbers during the rise are means from host to host, over the time in which the "
                    "fitted incidence of infection climbed from 10% to 90% of the way from its trough to its "
                    "peak. For R₀ during the rise, all hosts were taken as susceptible."
                ),
                say(
                    "The mean generation interval follows from the Euler-Lotka equation ({citation}).",
                    citation=self.cite("generation-interval"),
                ),
            ]
        return sentences

    def describe_software(self) -> list[str]:
        """Return sentences on the versions and the seed that made the result, and on its warnings."""
        versions = [f"{name} {number}" for name, number in self.summary.versions.items() if number]
        sentences = [
            self.say(
                "The analysis used {versions}, with the random seed {seed:d}.",
                versions=versions,
                seed=self.summary.seed,
            )
        ]
        if codes := list(dict.fromkeys(mark_code(warning.code) for warning in self.summary.warnings)):
            sentences.append(
                self.say_counted(
                    "Its checks gave the warning {codes}, which the report explains.",
                    "Its checks gave the warnings {codes}, which the report explains.",
                    codes=codes,
                    count=len(codes),
                )
            )
        return sentences


def describe_methods(
    run: StoredRun, glossary: Glossary, fixed: FixedValues, language: Language
) -> Manuscript:
    """Return the methods of a run or a fit: model, data, priors, fixed values, computation and software."""
    writer = _MethodsWriter(run, glossary, language)
    manuscript, sampler = writer.manuscript, run.summary.sampler
    manuscript.add_paragraph(*writer.describe_model())
    for observed in run.study.problem.observed:
        manuscript.add_paragraph(*writer.describe_observations(observed))
    manuscript.add_paragraph(*writer.describe_priors())
    manuscript.add_paragraph(*writer.describe_fixed(fixed))
    sampling = writer.describe_sampling(sampler) if sampler else []
    manuscript.add_paragraph(writer.describe_solver(), *writer.describe_optimisation(), *sampling)
    manuscript.add_paragraph(*writer.describe_reproduction_numbers())
    manuscript.add_paragraph(*writer.describe_software())
    return manuscript
