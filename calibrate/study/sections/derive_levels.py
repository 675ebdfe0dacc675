"""An expression in [derive] is resolved into parameters, reproduction numbers and readings."""

from dataclasses import dataclass, field

import sympy

from calibrate.core.errors import InputError, raise_doubt
from calibrate.core.messages import Message, say
from calibrate.inference.derived import NUMBERS, THROUGHOUT, Reading
from calibrate.model.defined import resolve_parameters as defined_terms
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, collect_names, parse, read_names, symbol
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.spec.config import DeriveSection
from calibrate.study.loading import Config
from calibrate.study.sections.derive_times import find_changing_names, is_users_reproduction_number


@dataclass
class Derived:
    """These are the quantities that a study derives from each draw.

    Attributes:
        terms: Each quantity as an expression of parameters, of NUMBERS and of the names in `readings`.
        readings: What is taken from the solution, each after the readings that it uses.
        meanings: Sentences on when and where the solution is read, for the quantities that read it.
        introduction: The name of the quantity that is added for an estimated start.
        defined: The quantities that are parameters defined from the estimated ones.
    """

    terms: dict[str, Expr] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    meanings: dict[str, list[Message]] = field(default_factory=dict)
    introduction: str | None = None
    defined: tuple[str, ...] = ()

    @property
    def profiled(self) -> tuple[str, ...]:
        """Return the quantities that get a profile interval: all but plain expressions of parameters."""
        needs = {*self.readings, *(number.name for number in NUMBERS.values())}
        return tuple(
            name
            for name, term in self.terms.items()
            if name in (*self.meanings, *self.defined) or collect_names(term) & needs
        )

    def add_reading(self, reading: Reading) -> Expr:
        """Return the symbol that stands for a reading, which is added unless an equal one is there."""
        name = next((name for name, known in self.readings.items() if known == reading), None)
        name = name or f"reading {len(self.readings)}"
        self.readings[name] = reading
        return symbol(name)

    def find_readings(self, *terms: Expr) -> list[Reading]:
        """Return the readings that the terms use.

        A peak or a mean counts as the readings that it summarises.
        """
        readings = []
        for name in sorted(collect_names(*terms) & self.readings.keys()):
            reading = self.readings[name]
            if reading.kind in ("peak", "mean"):
                readings += self.find_readings(reading.expression)
            else:
                readings.append(reading)
        return readings


@dataclass(frozen=True)
class Level:
    """A resolved expression has a `term`, and `remarks` on how patches were summed.

    `is_timed` says whether it was evaluated at a time, which a plain expression of parameters is not.
    """

    term: Expr
    is_timed: bool
    remarks: list[Message]


def _find_population_sizes(model: OdeModel) -> set[str]:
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


class LevelResolver:
    """A LevelResolver gives the names in an expression their meaning at one time, in one patch or in all.

    The time may be THROUGHOUT. An expression can use the quantities that `derived` has so far, and its
    readings are added there.
    """

    def __init__(self, config: Config, derived: Derived, time: float, patch: int | None) -> None:
        self._config, self._model, self._scope = config, config.model, config.model.build_scope()
        self._derived, self._time, self._patch = derived, time, patch
        self._has_patches = len(self._model.network) > 1

    def _add_level(self, expression: Expr, patch: int | None) -> Expr:
        """Return the symbol of `expression` read at this resolver's time, in one patch or summed over all."""
        return self._derived.add_reading(Reading("level", expression, self._time, patch=patch))

    def _has_states(self, term: Expr) -> bool:
        return not collect_names(term).isdisjoint(self._model.initial)

    def _is_flow(self, name: str) -> bool:
        """Return whether `name` is a flow, or the sum of a flow over strata or stages."""
        flows = {flow.partition(" ")[0] for flow in self._model.flows if "→" not in flow}
        return not flows.isdisjoint(self._model.strata.name_members(name).values())

    def _resolve_patch_name(self, name: str) -> Expr | None:
        """Return what a name such as K_2 or R_north stands for before any change, or None for other names."""
        model = self._model
        if model.is_defined(name):
            return defined_terms(model, [name])[name]
        if shared := model.find_base_parameter(name):
            return symbol(name if name in model.parameters else shared)
        for patch, ending in enumerate(model.network.names if self._has_patches else ()):
            base = name.removesuffix(f"_{ending}")
            if base != name and base in self._scope and self._has_states(self._scope[base]):
                return self._add_level(self._scope[base], patch)
        return None

    def _resolve_outside_names(self, text: ExpressionText) -> dict[str, Expr]:
        """Return the meanings of the names in `text` that the model's scope does not explain.

        These are other derived quantities, reproduction numbers, and the flows and values of patches. Each
        has the meaning that it has in plain text, without a time.
        """
        meanings = {}
        for name in sorted(read_names(text)):
            if name in self._derived.terms:
                meanings[name] = self._derived.terms[name]
            elif self._has_patches and self._is_flow(name):
                meanings[name] = self._add_level(self._scope[name], self._patch)
            elif name in self._scope and not self._model.find_base_parameter(name):
                continue
            elif name in NUMBERS and self._model.infected:
                # Beside a patch's own values, the R0 of all patches is still a threshold to compare with.
                is_threshold = name.startswith("R0") and not read_names(text) <= NUMBERS.keys()
                if self._patch is not None and not is_threshold:
                    raise_doubt(
                        InputError(
                            '{name} is that of all the patches together. Remove "patch".',
                            "conflict",
                            name=name,
                        )
                    )
                meanings[name] = NUMBERS[name]
            elif (local := self._resolve_patch_name(name)) is not None:
                meanings[name] = local
        return meanings

    def _find_quantities(self, text: ExpressionText) -> set[str]:
        """Return the earlier derived quantities that `text` uses, other than the reproduction numbers."""
        return (read_names(text) & self._derived.terms.keys()) - NUMBERS.keys()

    def _move_to_time(self, name: str, untimed: Expr) -> Expr:
        """Return the value at this resolver's time of an outside name, which otherwise means `untimed`."""
        if untimed == NUMBERS.get(name):
            if untimed.name not in find_changing_names(self._model):
                return untimed
            return self._derived.add_reading(Reading("number", untimed, self._time))
        if name in self._derived.terms:
            return untimed
        local = self._model.declared_parameters.split_patch_name(name)
        if local and local[0] in self._model.time_varying:
            return self._add_level(self._model.time_varying[local[0]], local[1])
        return untimed

    def _check_time_is_used(self, text: ExpressionText, term: Expr) -> None:
        """Refuse a time that would be ignored: a quantity such as herd = "1 - 1 / R0" is that of the start.

        `term` is what `text` means apart from other derived quantities.
        """
        if (
            term.has(TIME)
            or self._has_states(term)
            or not collect_names(term).isdisjoint(self._derived.readings)
        ):
            return
        for name in sorted(self._find_quantities(text)):
            entry = self._config.spec.derive[name]
            used = collect_names(self._derived.terms[name]) | read_names(
                0 if isinstance(entry, DeriveSection) else entry
            )
            if used.isdisjoint({*find_changing_names(self._model), *self._derived.readings}):
                continue
            if self._time == THROUGHOUT:
                raise InputError(
                    '"{name}" is one number, with a time of its own, so it has no peak or mean. Write out '
                    "its expression here.",
                    "conflict",
                    name=name,
                )
            raise_doubt(
                InputError(
                    '"{name}" is one number, with a time of its own, so "at" would do nothing. Write out its '
                    'expression here, or remove "at".',
                    "conflict",
                    name=name,
                )
            )

    def _check_exits_of_patches(self, text: ExpressionText) -> None:
        """Refuse sigma * E_north where E has stages, since E_north is read as the sum of those stages."""
        used = read_names(text)
        constants = {
            name: name for name in used & self._scope.keys() if not self._has_states(self._scope[name])
        }
        for patch in self._model.network.names if self._has_patches and self._model.staged else ():
            bases = {name: name.removesuffix(f"_{patch}") for name in used}
            patch_names = {name: base for name, base in bases.items() if base != name and base in self._scope}
            for flow in self._model.find_restated_exits(text, constants | patch_names) if patch_names else ():
                raise_doubt(
                    InputError(
                        "with stages, a rate times one patch's compartment is not the flow out of it. Write "
                        'the flow, {flow}_{patch}, or use {{ level = "…", patch = "{patch}" }}.',
                        "invalid-value",
                        flow=flow,
                        patch=patch,
                    )
                )

    def _resolve_patch_parameters(
        self, text: ExpressionText, term: Expr, others: list[Expr]
    ) -> tuple[Expr, list[Message]]:
        """Return `term` with the parameters of its patch or patches, and remarks on any sums.

        Beside a sum over the patches, in `term` or in `others`, a population's size is summed too, so that
        R / N is a share. Any other parameter that differs among the patches is then refused.
        """
        model, used = self._model, sorted(collect_names(term) & set(self._model.parameters))
        labels_by_name = {name: model.network.label_patches([name]) for name in used}
        if self._patch is not None:
            local = {name: labels[self._patch] for name, labels in labels_by_name.items()}
            return term.xreplace(
                {symbol(name): symbol(label) for name, label in local.items() if label in model.parameters}
            ), []
        readings = self._derived.find_readings(term, *others)
        is_summed = any(reading.patch is None and reading.kind in ("level", "total") for reading in readings)
        sizes = sorted(_find_population_sizes(model) & set(used)) if is_summed else []
        for name in used if readings else ():
            if name not in sizes and any(label in model.parameters for label in labels_by_name[name]):
                # The parameter may be hidden in another that is defined from it.
                users = (
                    user for user in read_names(text) if name in collect_names(self._scope.get(user, ZERO))
                )
                written = min((user for user in users if user not in model.flows), default=name)
                raise InputError(
                    '"{name}" differs among the patches. Name one, as in {label}, or write {{ level = "…", '
                    'patch = "{patch}" }}.',
                    "invalid-value",
                    name=written,
                    label=model.network.label_patches([written])[0],
                    patch=model.network.names[0],
                )
        if not sizes:
            return term, [say("It is summed over the patches.")] if is_summed else []
        sums = {symbol(name): self._add_level(symbol(name), None) for name in sizes}
        return term.xreplace(sums), [say("States and {names} are summed over the patches.", names=sizes)]

    def resolve(self, text: ExpressionText, is_table: bool, has_stated_time: bool) -> Level:
        """Return what an expression means.

        An expression in a table is always evaluated at the time, and plain text only if it needs the
        solution. A time that the user stated must have an effect.
        """
        model, derived = self._model, self._derived
        outside = self._resolve_outside_names(text)
        # The outside names keep symbols of their own until the end, so that what is done to the model's names
        # leaves them alone.
        apart = {name: symbol(f"outside {name}") for name in outside}
        suggested = dict.fromkeys([*(NUMBERS if model.infected else ()), *derived.terms], ZERO)
        term = parse(text, {**suggested, **dict.fromkeys(model.time_varying, TIME), **self._scope, **apart})
        new_names = collect_names(
            *(meaning for name, meaning in outside.items() if name not in derived.terms)
        )
        is_timed = is_table or self._has_states(term) or not new_names.isdisjoint(derived.readings)
        if is_timed:
            if self._patch is None:
                users_numbers = [
                    name for name in read_names(text) if is_users_reproduction_number(self._config, name)
                ]
                outside |= {name: NUMBERS[name] for name in users_numbers}
                apart = {name: symbol(f"outside {name}") for name in outside}
            self._check_exits_of_patches(text)
            term = model.parse_level(text, apart)
            outside = {name: self._move_to_time(name, untimed) for name, untimed in outside.items()}
            if has_stated_time:
                timed = {apart[name]: outside[name] for name in outside.keys() - self._find_quantities(text)}
                self._check_time_is_used(text, term.xreplace(timed))
            states = map(symbol, sorted(collect_names(term) & set(model.states)))
            term = term.xreplace({state: self._add_level(state, self._patch) for state in states})
            if self._time != THROUGHOUT:
                term = term.xreplace({TIME: sympy.Float(self._time)})
        elif term.has(TIME):
            raise InputError(
                '`{text}` changes in time. Say when: {{ level = "{text}", at = … }}.',
                "invalid-value",
                text=str(text),
            )
        remarks: list[Message] = []
        if self._has_patches:
            term, remarks = self._resolve_patch_parameters(text, term, list(outside.values()))
        return Level(
            term.xreplace({apart[name]: meaning for name, meaning in outside.items()}), is_timed, remarks
        )
