"""Parameters that are defined from others, such as beta = "Rb * gamma", written out through a model.

The model that results has no such parameter, and so no value of one that could go stale. It keeps the
model as it was `declared`, in which a definition can still be replaced or made to change in time.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy

from calibrate.core.errors import InputError
from calibrate.core.limits import LONGEST_CHAIN
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.symbolic.expressions import Expr, names_in, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import share
from calibrate.model.time_varying import with_time_varying


class Cycle(InputError):
    """`name` is the first parameter of it."""

    name: str


class _Definitions:
    """What the parameters of a declared model come to, in terms of those that are not defined.

    In the equations of one patch, the `home` patch, a plain name has that patch's value, and a name such as
    beta_2 has the other's. The patch None is any that has no values of its own.
    """

    def __init__(self, model: OdeModel, courses: Mapping[str, Expr]) -> None:
        self._model, self._courses = model, courses
        self._known: dict[tuple[str, int | None, int | None], Expr] = {}
        self._path: list[str] = []
        self.labels: dict[tuple[str, int | None], str] = {
            local: label for label in model.parameters if (local := model.local_name(label))
        }
        named = {*model.defined, *map(model.shared_parameter, names_in(*model.defined.values()))}
        #: The patches in which a definition may come to something else than it does in the others.
        self.special = sorted(
            {patch or 0 for (name, patch), label in self.labels.items() if name in named or label in named}
        )

    def value(self, name: str, patch: int | None = None, home: int | None = None) -> Expr:
        name, patch = self._model.local_name(name) or (name, patch)
        if (name, patch, home) not in self._known:
            term = self._unchanged(name, patch, home)
            if name in self._courses and patch == home:
                term = self._courses[name].xreplace({symbol(name): term})
            self._known[name, patch, home] = share(term)
        return self._known[name, patch, home]

    def _unchanged(self, name: str, patch: int | None, home: int | None) -> Expr:
        if (label := self.labels.get((name, patch))) is None:
            return self._shared(name, patch, home)
        if label not in self._model.defined:
            return symbol(name if patch == home else label)
        # In beta_2 = "2 * beta", beta is what the patch would have had.
        term = self._model.defined[label]
        shared = {symbol(name): self._shared(name, patch, home)} if name in names_in(term) else {}
        return term.xreplace(self._within(label, patch, home, but=name) | shared)

    def _shared(self, name: str, patch: int | None, home: int | None) -> Expr:
        if name in self._model.defined:
            return self._model.defined[name].xreplace(self._within(name, patch, home))
        if patch != home and (own := self.labels.get((name, home))) and own not in self._model.defined:
            label = self._model.network.labels([name])[patch or 0]
            raise InputError(
                '"{user}" uses "{label}", which has no value of its own. Give it one.',
                "missing",
                user=self._path[0],
                label=label,
            )
        return symbol(name)

    def _within(self, name: str, patch: int | None, home: int | None, but: str = "") -> dict[Expr, Expr]:
        step = (
            name
            if patch is None or self._model.local_name(name)
            else self._model.network.labels([name])[patch]
        )
        if step in self._path:
            cycle = [*self._path[self._path.index(step) :], step]
            error = Cycle(
                "the parameters form a cycle: {names}. Give one of them a value.",
                "conflict",
                names=" -> ".join(cycle),
            )
            error.name = name
            raise error
        if len(self._path) > LONGEST_CHAIN // 2:  # each link takes several frames of the stack
            raise InputError(
                "it ends a chain of over {limit} definitions, each of which uses the one before. Join some "
                "of them.",
                "too-large",
                self._path[0],
                limit=LONGEST_CHAIN // 2,
            )
        self._path.append(step)
        parts = sorted(names_in(self._model.defined[name]) - {but})
        meanings = {symbol(part): self.value(part, patch, home) for part in parts}
        self._path.pop()
        return meanings

    def everywhere(self, name: str, masks: dict[tuple[int, ...], Expr]) -> Expr:
        """One expression for all patches. Each of `masks` is 1 in its patches, and 0 in the others."""
        groups: dict[Expr, list[int]] = defaultdict(list)
        for patch in self.special:
            groups[self.value(name, patch, patch)].append(patch)
        usual = self.value(name) if len(self.special) < len(self._model.network) else next(iter(groups))
        weights = {
            term: masks.setdefault(tuple(patches), symbol(f"in patches {len(masks)}"))
            for term, patches in groups.items()
            if term != usual
        }
        others = sympy.Add(*(weight * term for term, weight in weights.items()))
        return share((1 - sympy.Add(*weights.values())) * usual + others)


def as_declared(model: OdeModel) -> OdeModel:
    return model.declared or model


def with_definitions(
    model: OdeModel, definitions: Mapping[str, Expr], texts: Mapping[str, str], table: str
) -> OdeModel:
    """A declared model with more `definitions`, which `table` holds as `texts`."""
    if not definitions:
        return model
    model = model.assigned(dict.fromkeys(definitions, 1.0))
    described = {name: replace(model.parameters[name], definition=text) for name, text in texts.items()}
    model = replace(
        model, defined={**model.defined, **definitions}, parameters={**model.parameters, **described}
    )
    terms = _Definitions(model, {})
    for name in definitions:
        try:
            terms.value(name)
            for patch in terms.special:
                terms.value(name, patch, patch)
        except InputError as error:
            culprit = error.name if isinstance(error, Cycle) and error.name in definitions else name
            error.location = (f"{table} {culprit}",)
            raise
    return model


def meanings(model: OdeModel, names: Iterable[str]) -> dict[str, Expr]:
    """Each as one number, in terms of the parameters that are not defined."""
    terms = _Definitions(as_declared(model), {})
    return {name: terms.value(name) for name in names}


def current_values(model: OdeModel, names: Iterable[str]) -> dict[str, float]:
    terms, declared = meanings(model, names), as_declared(model)
    if not declared.defined:
        return {name: declared.value_of(name) for name in terms}
    return dict(zip(terms, Formula(list(terms.values()))(declared.defaults).tolist(), strict=True))


def fixed_values(model: OdeModel, estimated: Iterable[str]) -> dict[str, float]:
    """Of every parameter, defined ones too, but for those that the `estimated` ones go into."""
    moving = set(estimated)
    terms = meanings(model, as_declared(model).defined)
    fixed = [name for name, term in terms.items() if moving.isdisjoint(names_in(term))]
    plain = {name: value for name, value in as_declared(model).defaults.items() if name not in terms}
    return plain | (current_values(model, fixed) if fixed else {})


def following(model: OdeModel, estimated: Iterable[str]) -> dict[str, Expr]:
    """The defined parameters that the `estimated` ones go into, but for the many entries of matrices."""
    declared, moving, family_of = as_declared(model), set(estimated), model.strata.family_of()
    names = [name for name in declared.defined if len(family_of.get(name, ("", ()))[1]) < 2]
    shared = [name for name in names if not declared.is_replaced(name)]
    # A patch that has its own Rb has its own beta too.
    terms = meanings(model, shared)
    for name in names:
        labels = declared.network.labels([name]) if declared.local_name(name) is None else ()
        terms |= {label: term for label, term in meanings(model, labels).items() if term != terms.get(name)}
    return {name: term for name, term in terms.items() if name not in moving and names_in(term) & moving}


def freed(model: OdeModel, names: Iterable[str]) -> OdeModel:
    """With `names` as plain parameters, which have the values that they had."""
    if model.declared is None:
        return model
    known = [name for name in names if model.declared.is_parameter(name)]
    return written_out(model.declared.assigned(current_values(model, known)))


def made_of(model: OdeModel, names: Iterable[str]) -> set[str]:
    """`names`, and all the parameters that go into those of them that are defined."""
    declared, found, waiting = as_declared(model), set[str](), list(names)
    parts: dict[str, set[str]] = defaultdict(set)
    for name, term in declared.defined.items():
        parts[declared.shared_parameter(name) or name] |= names_in(term)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += parts[name]
    return found


def _courses(
    model: OdeModel, time_varying: Mapping[str, Expr], masks: dict[tuple[int, ...], Expr]
) -> dict[str, Expr]:
    """What stands for each parameter that changes in time or is defined."""
    terms = _Definitions(model, time_varying)
    names = dict.fromkeys(model.shared_parameter(name) or name for name in (*time_varying, *model.defined))
    return {name: terms.everywhere(name, masks) for name in names}


def written_out(model: OdeModel) -> OdeModel:
    """A declared model, with its definitions in place."""
    return _written_out(model, {}, {}) if model.defined else model


def with_courses(model: OdeModel, time_varying: Mapping[str, Expr], starting: Mapping[str, Expr]) -> OdeModel:
    """As `with_time_varying`, where a defined parameter may have a course too, in terms of its own symbol.

    A definition holds at every moment, so a parameter follows the changes of those that it is made of.
    """
    if model.declared is None:
        return with_time_varying(model, time_varying, starting)
    return _written_out(
        replace(model.declared, start=model.start, events=model.events), time_varying, starting
    )


def _written_out(model: OdeModel, time_varying: Mapping[str, Expr], starting: Mapping[str, Expr]) -> OdeModel:
    masks: dict[tuple[int, ...], Expr] = {}
    plain, moving, at_start = (_courses(model, given, masks) for given in ({}, time_varying, starting))
    set_by_patch = {model.shared_parameter(name) for name in model.parameters if name not in model.defined}
    # Where some patches have values of their own, the name stays, to carry those.
    parameters = {
        name: replace(parameter, value=1.0, is_hidden=True) if name in model.defined else parameter
        for name, parameter in model.parameters.items()
        if name not in model.defined or name in set_by_patch
    }
    for patches, mask in masks.items():
        labels = model.network.labels([mask.name])
        parameters[mask.name] = Parameter(0.0, is_hidden=True)
        parameters |= {labels[patch]: Parameter(1.0, is_hidden=True) for patch in patches}
    constants = {symbol(name): term for name, term in plain.items()}
    ties = meanings(model, [name for name in model.defined if model.local_name(name)])
    changed = with_time_varying(model, moving, at_start)
    return replace(
        changed,
        parameters=parameters,
        defined={},
        declared=replace(model, time_varying=time_varying),
        definitions={**changed.definitions, **plain, **ties},
        time_varying={
            name: term for name, term in moving.items() if name in time_varying or term != plain[name]
        },
        network=replace(
            model.network, rates={s: r.xreplace(constants) for s, r in model.network.rates.items()}
        ),
    )
