"""A glossary says what each parameter, state and derived quantity of a study means."""

from collections.abc import Mapping
from dataclasses import replace

from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.model.symbolic.expressions import collect_names, read_names, symbol
from calibrate.reporting.wording.names import Name
from calibrate.results.summaries.records import StoredMessage
from calibrate.spec.changes import MoveChange
from calibrate.study.loading import Config
from calibrate.study.study import Study


def _describe_role_in_time(name: str, config: Config, language: Language) -> str:
    """Return what a parameter does for the model's start or in a change, or "" if it is in neither."""
    say, spec = language.say, config.spec
    if name in read_names(config.model.strata.bind_indices(spec.introduction or 0)):
        return say("parameter of the time of introduction")
    for change in (
        entry for scenario in (None, *spec.scenarios) for entry in spec.list_changes(scenario).values()
    ):
        for key, text in change.expressions.items():
            if name not in read_names(text):
                continue
            if isinstance(change, MoveChange):
                origins = list(dict.fromkeys(move.origin for move in change.move))
                if key == "delay":
                    return say("delay of the move from {names}", names=origins)
                return say("parameter of the share that is moved from {names}", names=origins)
            if name == change.parameter:
                continue
            if key == "smooth.sd":
                return say("step size of the curve of {name}", name=change.parameter)
            if key == "delay":
                return say("delay of the change in {name}", name=change.parameter)
            return say("parameter of the change in {name}", name=change.parameter)
    return ""


def _describe_role_in_reports(name: str, observed: ObservedSeries, language: Language) -> str:
    """Return what a parameter does in a series' delay, day-of-week effect or correlation, or ""."""
    notification, correlation = observed.notification, observed.noise.correlation
    if notification and name in collect_names(*notification.weights):
        return language.say("day-of-week effect, as a relative weight")
    if notification and name in collect_names(*notification.expressions):
        return language.say("parameter of the delay from infection to report")
    if correlation is not None and name in collect_names(correlation):
        return language.say("correlation of successive errors")
    return ""


class Glossary:
    """`glossary[name]` gives the Name of any quantity of a study, in the reader's language.

    `numbers` has the names of the reproduction numbers, which depend on the run's headline.
    """

    def __init__(self, study: Study, language: Language, numbers: Mapping[str, Name]) -> None:
        self._study, self._problem, self._language, self._numbers = study, study.problem, language, numbers
        model = study.problem.model
        self._state_and_patch = {
            label: (state, label.removeprefix(f"{state}_"))
            for state in (*model.states, *model.whole_states, *model.state_totals)
            for label in model.network.label_patches([state])
        }
        self._families = model.strata.index_members()
        self._names: dict[str, Name] = {}

    def __getitem__(self, name: str) -> Name:
        if name not in self._names:
            prior = self._problem.priors.get(name)
            self._names[name] = replace(self._look_up(name), prior=str(prior.text) if prior else "")
        return self._names[name]

    def spell_out(self, assumption: StoredMessage) -> str:
        """Return the text of a run's assumption, with the meaning of each parameter in its list of names."""
        text, keys = assumption.translate(self._language), assumption.arguments.get("names")
        if not isinstance(keys, list) or not self._problem.priors.keys() >= set(keys):
            return text
        symbols = self._language.say("{names}", names=keys)
        in_words = self._language.say("{names}", names=[self[key].in_words for key in keys])
        return text.replace(f" {symbols}:", f" {in_words}:", 1)

    def _look_up(self, name: str) -> Name:
        """Return the Name of a quantity, without its prior."""
        spec, language = self._study.config.spec, self._language
        if name in self._numbers:
            return self._numbers[name]
        if name in self._state_and_patch:
            state, patch = self._state_and_patch[name]
            about = self._describe_state(state)
            if name != state:
                about = language.say("{state}, patch {patch}", state=about or state, patch=patch)
            return Name(name, about)
        if name in self._problem.model.whole_states:  # it is a state in every patch
            return Name(name, self._describe_state(name))
        if meaning := self._study.derived.meanings.get(name):
            return Name(name, " ".join(map(language.translate, meaning)))
        if name in spec.derive:
            return Name(name, str(spec.derive[name]))
        if name in spec.covariates:
            return Name(name, language.say("covariate, after its lag"))
        return Name(name) if name in self._problem.model.knots else self._name_parameter(name)

    def _add_stratum(self, name: str, about: str) -> str:
        """Return a description in the reader's language, with the stratum of `name` if it has one."""
        about = self._language.translate_term(about)
        if not about or name not in self._families:
            return about
        return f"{about}, {', '.join(self._families[name][1])}"

    def _describe_state(self, state: str) -> str:
        """Return the meaning of a state, or of a total over strata."""
        model = self._problem.model
        if state not in model.state_totals:
            return self._add_stratum(state, model.about.get(state, ""))
        abouts = {model.about.get(member, "") for member in model.strata.name_members(state).values()}
        about = self._language.translate_term(abouts.pop()) if len(abouts) == 1 else ""
        return self._language.say("{state}, in all strata", state=about or state)

    def _name_parameter(self, name: str) -> Name:
        """Return the Name of a parameter from the model's description of it, or else from its role."""
        declared, language = self._problem.model.declared_parameters, self._language
        parameter = declared[name if name in declared else declared.find_base_parameter(name) or ""]
        about = self._add_stratum(name, parameter.about)
        if parameter.definition and about:
            about = f"{about}: {parameter.definition}"
        elif parameter.definition:
            about = language.say("defined as {text}", text=str(parameter.definition))
        return Name(name, about or self._describe_role(name), language.translate_term(parameter.unit))

    def _is_reported_share(self, name: str) -> bool:
        """Return whether a parameter lies between 0 and 1, and an incidence series is proportional to it."""
        prior, value = self._problem.priors.get(name), self._problem.model.defaults[name]
        is_share = prior.lower >= 0 and prior.upper <= 1 if prior else 0 < value <= 1
        return is_share and any(
            observed.kind == "total"
            and observed.expression.is_Mul
            and symbol(name) in observed.expression.args
            for observed in self._problem.observed
        )

    def _describe_role(self, name: str) -> str:
        """Return what a parameter is used for, or "" if that cannot be told from where it stands."""
        model, all_observed, language = self._problem.model, self._problem.observed, self._language
        if name in collect_names(*model.network.rates.values()):
            return language.say("migration rate")
        if starts := [state for state, value in model.initial.items() if str(value) == name]:
            meaning = language.translate_term(model.about.get(starts[0], starts[0]))
            return language.say("{meaning}, at the start", meaning=meaning)
        if role := _describe_role_in_time(name, self._study.config, language):
            return role
        if name in model.dynamic_names or name not in model.parameters:
            return ""
        for observed in all_observed:
            if role := _describe_role_in_reports(name, observed, language):
                return role
        if self._is_reported_share(name):
            return language.say("share of infections that are notified")
        if name in collect_names(*(observed.expression for observed in all_observed)):
            return language.say("parameter that relates the model to the observations")
        if any(name in collect_names(*observed.noise.arguments) for observed in all_observed):
            return language.say("dispersion of the observations")
        return ""
