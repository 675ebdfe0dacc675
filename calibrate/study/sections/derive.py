"""The [derive] table of a config: expressions of parameters, reproduction numbers and the solution."""

from dataclasses import dataclass, field

import sympy

from calibrate.core.doubts import raise_doubt
from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, say
from calibrate.inference.derived import NUMBERS, Reading
from calibrate.model.defined import as_declared, following
from calibrate.model.defined import meanings as defined_terms
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import (
    TIME,
    ZERO,
    Expr,
    check_name,
    mentioned,
    names_in,
    parse,
    symbol,
)
from calibrate.series.series import label
from calibrate.spec.config import DeriveSection
from calibrate.study.loading import Config
from calibrate.study.sections.derive_times import changing_names, end_of_data, is_own_number, read_time
from calibrate.study.sections.extremes import is_estimated


@dataclass
class Derived:
    """`terms` are expressions of parameters, of NUMBERS and of the names in `readings`.

    `meanings` say when and where the solution is read, for the quantities that read it. `introduction`
    names the one that is added for an estimated start.
    """

    terms: dict[str, Expr] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    meanings: dict[str, list[Message]] = field(default_factory=dict)
    introduction: str | None = None
    defined: tuple[str, ...] = ()  # the parameters among them that follow from the estimated ones

    @property
    def profiled(self) -> tuple[str, ...]:
        """Those that get a profile interval: all but the plain expressions of parameters in [derive]."""
        needs = {*self.readings, *(number.name for number in NUMBERS.values())}
        return tuple(
            name
            for name, term in self.terms.items()
            if name in (*self.meanings, *self.defined) or names_in(term) & needs
        )


def _population_sizes(model: OdeModel) -> set[str]:
    """Return the parameters that the initial values add up to: N, where S = N - I0 and I = I0.

    In a term such as share * N, the size is the factor with the largest value.
    """
    sizes = set()
    for group in (model.host_states, set(model.states) - model.host_states):
        terms = sympy.Add.make_args(sympy.expand(sympy.Add(*(model.initial[state] for state in group))))
        for term in terms:
            if names := [factor.name for factor in sympy.Mul.make_args(term) if factor.is_Symbol]:
                sizes.add(max(names, key=model.defaults.__getitem__))
    return sizes


class _Reader:
    """Each quantity can use those that were added before it."""

    def __init__(self, config: Config) -> None:
        self.config, self.model, self.clock = config, config.model, config.inputs.clock
        self.derived, self._scope = Derived(), config.model.scope()
        self._names: dict[Reading, str] = {}
        self._has_patches = len(self.model.network) > 1

    def _reading(self, reading: Reading) -> Expr:
        name = self._names.setdefault(reading, f"reading {len(self._names)}")
        self.derived.readings[name] = reading
        return symbol(name)

    def _is_moving(self, term: Expr) -> bool:
        return not names_in(term).isdisjoint(self.model.initial)

    def _is_flow(self, name: str) -> bool:
        """Or the sum of one over strata or stages."""
        flows = {flow.partition(" ")[0] for flow in self.model.flows if "→" not in flow}
        return not flows.isdisjoint(self.model.strata.members(name).values())

    def _in_one_patch(self, name: str, time: float) -> Expr | None:
        """Return what a name such as K_2 or R_north stands for, before any change of the parameter."""
        if self.model.is_defined(name):
            return defined_terms(self.model, [name])[name]
        if self.model.shared_parameter(name):
            return symbol(name if name in self.model.parameters else self.model.shared_parameter(name) or "")
        for patch, ending in enumerate(self.model.network.names if self._has_patches else ()):
            base = name.removesuffix(f"_{ending}")
            if base != name and base in self._scope and self._is_moving(self._scope[base]):
                return self._reading(Reading("level", self._scope[base], time, patch=patch))
        return None

    def _outside_the_model(self, text: str | float, time: float, patch: int | None) -> dict[str, Expr]:
        """Return the names in `text` that the model's scope does not explain, as plain text means them."""
        settled = {}
        for name in sorted(mentioned(text)):
            if name in self.derived.terms:
                settled[name] = self.derived.terms[name]
            elif self._has_patches and self._is_flow(name):
                settled[name] = self._reading(Reading("level", self._scope[name], time, patch=patch))
            elif name in self._scope and not self.model.shared_parameter(name):
                continue
            elif name in NUMBERS and self.model.infected:
                # Beside a patch's own values, the R0 of all is still a threshold to compare with.
                if patch is not None and (
                    name.startswith("R_effective") or mentioned(text) <= NUMBERS.keys()
                ):
                    raise_doubt(
                        InputError(
                            '{name} is that of all the patches together. Remove "patch".',
                            "conflict",
                            name=name,
                        )
                    )
                settled[name] = NUMBERS[name]
            elif (local := self._in_one_patch(name, time)) is not None:
                settled[name] = local
        return settled

    def _quantities_in(self, text: str | float) -> set[str]:
        """Return the earlier quantities that `text` uses, other than the reproduction numbers."""
        return (mentioned(text) & self.derived.terms.keys()) - NUMBERS.keys()

    def _at_time(self, name: str, plain: Expr, time: float) -> Expr:
        """Return the value at `time` of a name outside the model's scope, which otherwise means `plain`."""
        if plain == NUMBERS.get(name):
            return (
                self._reading(Reading("number", plain, time))
                if plain.name in changing_names(self.model)
                else plain
            )
        if name in self.derived.terms:
            return plain
        local = as_declared(self.model).local_name(name)
        if local and local[0] in self.model.time_varying:
            return self._reading(Reading("level", self.model.time_varying[local[0]], time, patch=local[1]))
        return plain

    def _check_time_is_used(self, text: str | float, term: Expr) -> None:
        """Refuse a time that would be ignored: a quantity such as herd = "1 - 1 / R0" is that of the start.

        `term` is what `text` means apart from other derived quantities.
        """
        if term.has(TIME) or self._is_moving(term) or not names_in(term).isdisjoint(self.derived.readings):
            return
        for name in sorted(self._quantities_in(text)):
            entry = self.config.spec.derive[name]
            used = names_in(self.derived.terms[name]) | mentioned(entry if isinstance(entry, str) else 0)
            if not used.isdisjoint({*changing_names(self.model), *self.derived.readings}):
                raise_doubt(
                    InputError(
                        '"{name}" is one number, with a time of its own, so "at" would do nothing. Write out '
                        'its expression here, or remove "at".',
                        "conflict",
                        name=name,
                    )
                )

    def _check_exits_of_patches(self, text: str | float) -> None:
        """Refuse sigma * E_north where E has stages, since E_north is read as the sum of those."""
        used = mentioned(text)
        constants = {
            name: name for name in used & self._scope.keys() if not self._is_moving(self._scope[name])
        }
        for patch in self.model.network.names if self._has_patches and self.model.staged else ():
            bases = {name: name.removesuffix(f"_{patch}") for name in used}
            patch_names = {name: base for name, base in bases.items() if base != name and base in self._scope}
            for flow in self.model.restated_exits(text, constants | patch_names) if patch_names else ():
                raise_doubt(
                    InputError(
                        "with stages, a rate times one patch's compartment is not the flow out of it. Write "
                        'the flow, {flow}_{patch}, or use {{ level = "…", patch = "{patch}" }}.',
                        "invalid-value",
                        flow=flow,
                        patch=patch,
                    )
                )

    def _in_patches(
        self, text: str | float, term: Expr, others: list[Expr], time: float, patch: int | None
    ) -> tuple[Expr, list[Message]]:
        """With each parameter of `term` as the readings in it and in `others` need it.

        Beside a sum over the patches, a population's size is summed too, so that R / N is a share.
        """
        model, used = self.model, sorted(names_in(term) & set(self.model.parameters))
        labels_by_name = {name: model.network.labels([name]) for name in used}
        if patch is not None:
            local = {
                name: labels_by_name[name][patch]
                for name in used
                if labels_by_name[name][patch] in model.parameters
            }
            return term.xreplace({symbol(name): symbol(label) for name, label in local.items()}), []
        involved = names_in(term, *others)
        readings = [reading for name, reading in self.derived.readings.items() if name in involved]
        is_summed = any(reading.patch is None and reading.kind != "number" for reading in readings)
        sizes = sorted(_population_sizes(model) & set(used)) if is_summed else []
        for name in used if readings else ():
            if name not in sizes and any(label in model.parameters for label in labels_by_name[name]):
                # It may be hidden in a parameter that is defined from others.
                users = (n for n in mentioned(text) if name in names_in(self._scope.get(n, ZERO)))
                written = min((n for n in users if n not in model.flows), default=name)
                raise InputError(
                    '"{name}" differs among the patches. Name one, as in {label}, or write {{ level = "…", '
                    'patch = "{patch}" }}.',
                    "invalid-value",
                    name=written,
                    label=model.network.labels([written])[0],
                    patch=model.network.names[0],
                )
        if not sizes:
            return term, [say("Summed over the patches.")] * is_summed
        sums = {symbol(name): self._reading(Reading("level", symbol(name), time)) for name in sizes}
        return term.xreplace(sums), [say("States and {names} are summed over the patches.", names=sizes)]

    def _level(
        self, text: str | float, section: DeriveSection | None, patch: int | None
    ) -> tuple[Expr, list[Message]]:
        """Plain text is read at the end of the data, if it needs the solution at all."""
        model, moment = self.model, section and section.at
        time, day = (read_time(self.config, "at", moment), moment) if moment else end_of_data(self.config)
        settled = self._outside_the_model(text, time, patch)
        # They stand apart until the end, so that what is done to the model's own names leaves them alone.
        apart = {name: symbol(f"settled {name}") for name in settled}
        hinted = dict.fromkeys([*(NUMBERS if model.infected else ()), *self.derived.terms], ZERO)
        term = parse(text, {**hinted, **dict.fromkeys(model.time_varying, TIME), **self._scope, **apart})
        new_terms = (settled[name] for name in settled if name not in self.derived.terms)
        is_read = (
            section is not None
            or self._is_moving(term)
            or not names_in(*new_terms).isdisjoint(self.derived.readings)
        )
        if is_read:
            if patch is None:
                settled |= {
                    name: NUMBERS[name] for name in mentioned(text) if is_own_number(self.config, name)
                }
                apart = {name: symbol(f"settled {name}") for name in settled}
            self._check_exits_of_patches(text)
            term = model.parse_level(text, apart)
            settled = {name: self._at_time(name, plain, time) for name, plain in settled.items()}
            if moment:
                timed = {apart[name]: settled[name] for name in settled.keys() - self._quantities_in(text)}
                self._check_time_is_used(text, term.xreplace(timed))
            states = sorted(names_in(term) & set(model.states))
            read = {symbol(s): self._reading(Reading("level", symbol(s), time, patch=patch)) for s in states}
            term = term.xreplace({**read, TIME: sympy.Float(time)})
        elif term.has(TIME):
            raise InputError(
                '`{text}` changes in time. Say when: {{ level = "{text}", at = … }}.',
                "invalid-value",
                text=text,
            )
        is_end = moment is None and bool(self.config.inputs.series)
        when = say("{text} at the end of the data ({time}).", text=str(text), time=day)
        meanings = [when if is_end else say("{text} at {time}.", text=str(text), time=day)] * is_read
        if self._has_patches:
            term, sums = self._in_patches(text, term, list(settled.values()), time, patch)
            if sums and not is_read:
                meanings.append(say("{text}.", text=str(text)))
            meanings += sums
        return term.xreplace({apart[name]: meaning for name, meaning in settled.items()}), meanings

    def _total(self, text: str, section: DeriveSection, patch: int | None) -> tuple[Expr, list[Message]]:
        first = None if section.first is None else read_time(self.config, "from", section.first)
        time, day = (
            end_of_data(self.config)
            if section.to is None
            else (read_time(self.config, "to", section.to), section.to)
        )
        if first is not None and first >= time:
            raise InputError(
                "the period from {first} to {last} is empty. Correct its ends.",
                "invalid-value",
                first=section.first,
                last=day,
            )
        with at("total"):
            rate = self.model.parse_rate(text)
        meanings = [
            say("The total of {text} from the start to {last}.", text=str(text), last=day)
            if first is None
            else say(
                "The total of {text} from {first} to {last}.", text=str(text), first=section.first, last=day
            )
        ]
        meanings += [say("Summed over the patches.")] * (self._has_patches and patch is None)
        return self._reading(Reading("total", rate, time, first, patch)), meanings

    def _table(self, section: DeriveSection) -> tuple[Expr, list[Message]]:
        is_total = section.total is not None
        unfit = (section.level, section.at) if is_total else (section.first, section.to)
        if any(key is not None for key in unfit) or not (is_total or section.level is not None):
            raise InputError(
                'write {{ level = "R / N", at = 30 }} or {{ total = "infection", from = 0, to = 30 }}.',
                "conflict",
            )
        with at("patch"):
            patch = None if section.patch is None else self.model.network.index(section.patch)
        term, meanings = (
            self._total(section.total or "", section, patch)
            if is_total
            else self._level(section.level or "", section, patch)
        )
        return term, meanings + [say("In patch {patch}.", patch=section.patch)] * (patch is not None)

    def add(self, name: str, entry: str | float | DeriveSection) -> None:
        check_name(name)
        if name in self._scope and name not in self.model.definitions:
            raise InputError(
                '"{name}" is already a parameter or a state. Choose another name.', "conflict", name=name
            )
        term, meanings = (
            self._table(entry) if isinstance(entry, DeriveSection) else self._level(entry, None, None)
        )
        self.derived.terms[name] = term
        if meanings:
            self.derived.meanings[name] = meanings

    def add_introduction(self) -> None:
        name, clock = "introduction", self.clock
        while name in self._scope or name in self.derived.terms:
            name += "_"
        self.derived.introduction = name
        self.derived.terms[name] = self.model.start + (0 if clock.dated else clock.origin)
        self.derived.meanings[name] = [
            say(
                "The time of introduction, in {unit:term}s from {time}.",
                unit=clock.unit,
                time=label(clock.origin),
            )
            if clock.dated
            else say("The time of introduction.")
        ]


def _in_order(config: Config) -> list[str]:
    """Each quantity after those that it uses. A config that is saved has its tables last, however it began.

    In plain text, a name of the model that is derived further down still has the model's meaning.
    """
    entries, scope = config.spec.derive, config.model.scope()
    needs: dict[str, list[str]] = {}
    for name, entry in entries.items():
        is_table = isinstance(entry, DeriveSection)
        used = mentioned((entry.level or 0) if isinstance(entry, DeriveSection) else entry) - {name}
        needs[name] = [
            other
            for other in entries
            if other in used
            and (
                other in needs or other not in scope or is_table or isinstance(entries[other], DeriveSection)
            )
        ]
    order: list[str] = []

    def visit(name: str, waiting: tuple[str, ...]) -> None:
        if name in waiting:
            raise InputError(
                "{names} are derived from each other. Break the cycle.",
                "conflict",
                config.path,
                f"[derive] {name}",
                names=list(waiting[waiting.index(name) :]),
            )
        if name not in order:
            for other in needs[name]:
                visit(other, (*waiting, name))
            order.append(name)

    for name in entries:
        visit(name, ())
    return order


def read_derived(config: Config) -> Derived:
    reader = _Reader(config)
    defined = following(config.model, config.spec.estimate)
    for name in _in_order(config):
        with at(config.path, f"[derive] {name}"):
            reader.add(name, config.spec.derive[name])
    if is_estimated(config.model.start, config.model, config.inputs):
        reader.add_introduction()
    reader.derived.terms, reader.derived.defined = defined | reader.derived.terms, tuple(defined)
    return reader.derived
