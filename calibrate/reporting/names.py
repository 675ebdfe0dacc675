"""What a report calls each parameter, state and reproduction number."""

import unicodedata
from dataclasses import dataclass

from calibrate.core.language import Language
from calibrate.inference.optimize.objectives import Objective
from calibrate.model.defined import as_declared
from calibrate.model.symbolic.expressions import names_in, symbol
from calibrate.reporting.changes import role_in_time
from calibrate.reporting.figures.drawing import shortened, wrapped
from calibrate.reporting.observations import role_in_reports
from calibrate.results.summaries.run import Summary
from calibrate.storage.stored_run import StoredRun

_GREEK = {
    name: unicodedata.lookup(f"GREEK SMALL LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
    for name in [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
        "rho",
        "sigma",
        "tau",
        "phi",
        "chi",
        "psi",
        "omega",
        "pi",
    ]
}


def letter(name: str) -> str:
    return _GREEK.get(name, name)


@dataclass(frozen=True)
class Name:
    """`symbol` is the name as the config has it, so that a reader can find it there."""

    symbol: str
    meaning: str = ""
    unit: str = ""

    @property
    def title(self) -> str:
        return wrapped(self.meaning[:1].upper() + self.meaning[1:])

    @property
    def axis(self) -> str:
        return shortened(f"{self.symbol} ({self.unit})" if self.unit else self.symbol)


def reproduction_names(language: Language) -> dict[str, Name]:
    say = language.say
    return {
        "R0": Name("R₀", say("R₀ per generation")),
        "R0_host": Name(say("R₀ (host)"), say("R₀ from host to host")),
        "R_effective": Name("Rₑ", say("effective number per generation")),
        "R_effective_host": Name(say("Rₑ (host)"), say("effective number from host to host")),
    }


def _detail_names(transmission_changes: bool, language: Language) -> dict[str, Name]:
    """Return names for the reproduction numbers in the details, which cannot be taken for a headline."""
    say = language.say
    names = {
        "R_effective": Name(say("R at t = 0"), say("first day only, with its immunity, per generation")),
        "R_effective_host": Name(
            say("R at t = 0 (host)"), say("first day only, with its immunity, from host to host")
        ),
    }
    if not transmission_changes:
        step = say("each step from host to vector, or back, counts as one generation")
        return {
            "R0": Name(say("R per generation"), step),
            "R0_host": reproduction_names(language)["R0_host"],
        } | names
    return names | {
        "R0": Name(say("R at t = 0, no immunity"), say("first day only, all susceptible, per generation")),
        "R0_host": Name(
            say("R at t = 0, no immunity (host)"), say("first day only, all susceptible, from host to host")
        ),
    }


def name_numbers(summary: Summary, language: Language) -> dict[str, Name]:
    """Return the name of each reproduction number among a run's estimates. Only the headline's is "R₀"."""
    if not summary.conventions:
        return {}
    names = _detail_names(summary.transmission_changes, language)
    if key := summary.headline_r0:
        meaning = reproduction_names(language)[key].meaning
        if summary.transmission_changes:
            meaning = language.say("{meaning}, at the start", meaning=meaning)
        names[key] = Name("R₀", meaning)
    elif not summary.transmission_changes:  # R0 is undefined, and so has no headline to be confused with
        names |= {key: reproduction_names(language)[key] for key in ("R0", "R0_host")}
    return names


def objective_name(objective: Objective, language: Language) -> str:
    return {
        "least-squares": language.say("Least squares"),
        "likelihood": language.say("Maximum likelihood"),
        "posterior": language.say("Maximum a posteriori"),
    }[objective]


def rise_names(language: Language) -> dict[str, str]:
    """For the reproduction numbers under `rise` in a summary."""
    return {
        "R_effective_host": language.say("Effective number during the rise"),
        "R0_host": language.say("R₀ during the rise"),
    }


class Names:
    def __init__(self, run: StoredRun, language: Language) -> None:
        self._study, self._language = run.study, language
        model = run.study.problem.model
        self._numbers = name_numbers(run.summary, language)
        self._states = {
            label: (state, label.removeprefix(f"{state}_"))
            for state in (*model.states, *model.whole_states, *model.state_totals)
            for label in model.network.labels([state])
        }
        self._declared, self._family_of = as_declared(model), model.strata.family_of()

    def _in_stratum(self, name: str, about: str) -> str:
        about = self._language.translate_term(about)
        if not about or name not in self._family_of:
            return about
        return f"{about}, {', '.join(self._family_of[name][1])}"

    def _of_state(self, state: str) -> str:
        model = self._study.problem.model
        if state not in model.state_totals:
            return self._in_stratum(state, model.about.get(state, ""))
        abouts = {model.about.get(member, "") for member in model.strata.members(state).values()}
        about = self._language.translate_term(abouts.pop()) if len(abouts) == 1 else ""
        return self._language.say("{state}, in all strata", state=about or state)

    def _of_parameter(self, name: str) -> Name:
        model, language = self._declared, self._language
        parameter = model.parameters[name if name in model.parameters else model.shared_parameter(name) or ""]
        about = self._in_stratum(name, parameter.about)
        if parameter.definition:
            about = (
                f"{about}: {parameter.definition}"
                if about
                else language.say("defined as {text}", text=str(parameter.definition))
            )
        return Name(name, about or self._role(name), language.translate_term(parameter.unit))

    def __getitem__(self, name: str) -> Name:
        problem, language = self._study.problem, self._language
        if name in self._numbers:
            return self._numbers[name]
        if name in self._states:
            state, patch = self._states[name]
            about = self._of_state(state)
            return Name(
                name,
                about
                if name == state
                else language.say("{state}, patch {patch}", state=about or state, patch=patch),
            )
        if meaning := self._study.derived.meanings.get(name):
            return Name(name, " ".join(map(language.translate, meaning)))
        if name in self._study.config.spec.derive:
            return Name(name, str(self._study.config.spec.derive[name]))
        if name in self._study.config.spec.covariates:
            return Name(name, language.say("covariate, after its lag"))
        return Name(name) if name in problem.model.knots else self._of_parameter(name)

    def _is_reported_share(self, name: str) -> bool:
        """Whether it lies within 0 and 1, and a series of incidence is in proportion to it."""
        problem = self._study.problem
        prior, value = problem.priors.get(name), problem.model.defaults[name]
        is_share = prior.lower >= 0 and prior.upper <= 1 if prior else 0 < value <= 1
        return is_share and any(
            observed.kind == "total"
            and observed.expression.is_Mul
            and symbol(name) in observed.expression.args
            for observed in problem.observed
        )

    def _role(self, name: str) -> str:
        """What a parameter that has no description is used for."""
        problem, file, say = self._study.problem, self._study.config.spec, self._language.say
        if name in names_in(*problem.model.network.rates.values()):
            return say("migration rate")
        if starts := [state for state, value in problem.model.initial.items() if str(value) == name]:
            return say(
                "{meaning}, at the start",
                meaning=self._language.translate_term(problem.model.about.get(starts[0], starts[0])),
            )
        if role := role_in_time(name, file, self._language):
            return role
        if name in problem.model.dynamic_names or name not in problem.model.parameters:
            return ""
        for observed in problem.observed:
            if role := role_in_reports(observed, name, self._language):
                return role
        if self._is_reported_share(name):
            return say("share of infections that are notified")
        if name in names_in(*(observed.expression for observed in problem.observed)):
            return say("relates the model to the observations")
        return (
            say("dispersion of the observations")
            if any(name in names_in(*observed.noise.arguments) for observed in problem.observed)
            else ""
        )
