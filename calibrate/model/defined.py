"""A parameter can be defined from others, as in beta = "Rb * gamma". This module resolves such definitions.

A *free* parameter is one that is not defined. The functions take a declared model or an OdeModel alike.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import sympy

from calibrate.core.errors import InputError
from calibrate.core.limits import LONGEST_CHAIN
from calibrate.model.model import CompartmentModel
from calibrate.model.parameters import DeclaredParameters
from calibrate.model.symbolic.expressions import Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import share


class Cycle(InputError):
    """Some parameters are defined from each other. `name` is the first of them."""

    name: str


class PatchMasks(dict[tuple[int, ...], Expr]):
    """Each set of patch indices has a symbol that is 1 in those patches and 0 in the others."""

    def __missing__(self, patches: tuple[int, ...]) -> Expr:
        self[patches] = symbol(f"in patches {len(self)}")  # no user's name has a space
        return self[patches]


class Resolver:
    """A resolver writes parameters in terms of the free ones, each following its course in time, if any.

    In the equations of one patch, the `home` patch, a plain name has that patch's value, and a name such as
    beta_2 has another's. The patch None stands for any patch that has no values of its own.
    """

    def __init__(self, parameters: DeclaredParameters, courses: Mapping[str, Expr] | None = None) -> None:
        self._parameters, self._defined, self._courses = parameters, parameters.defined, courses or {}
        self._resolved: dict[tuple[str, int | None, int | None], Expr] = {}
        self._chain: list[str] = []  # the definitions that are being resolved, outermost first
        self._labels: dict[tuple[str, int | None], str] = {
            local: label for label in parameters if (local := parameters.split_patch_name(label))
        }
        named = {*self._defined, *map(parameters.find_base_parameter, collect_names(*self._defined.values()))}
        #: The patches in which a definition may come to something else than it does in the others.
        self.special_patches = sorted(
            {patch or 0 for (name, patch), label in self._labels.items() if name in named or label in named}
        )

    def resolve(self, name: str, patch: int | None = None, home: int | None = None) -> Expr:
        """Return the value of a parameter in `patch`, as the equations of the patch `home` write it."""
        name, patch = self._parameters.split_patch_name(name) or (name, patch)
        if (name, patch, home) not in self._resolved:
            term = self._resolve_before_changes(name, patch, home)
            if name in self._courses and patch == home:
                term = self._courses[name].xreplace({symbol(name): term})
            self._resolved[name, patch, home] = share(term)
        return self._resolved[name, patch, home]

    def _resolve_before_changes(self, name: str, patch: int | None, home: int | None) -> Expr:
        """Return what `resolve` does, before the parameter's own course in time is applied."""
        if (label := self._labels.get((name, patch))) is None:
            return self._resolve_shared(name, patch, home)
        if label not in self._defined:
            return symbol(name if patch == home else label)
        # In beta_2 = "2 * beta", beta is what the patch would have had.
        term = self._defined[label]
        shared = (
            {symbol(name): self._resolve_shared(name, patch, home)} if name in collect_names(term) else {}
        )
        return term.xreplace(self._resolve_parts(label, patch, home, skipped=name) | shared)

    def _resolve_shared(self, name: str, patch: int | None, home: int | None) -> Expr:
        """Return the value that a parameter has in a patch that does not set it."""
        if name in self._defined:
            return self._defined[name].xreplace(self._resolve_parts(name, patch, home))
        # Where the home patch sets the parameter, the plain name means that value and not the shared one.
        if patch != home and (at_home := self._labels.get((name, home))) and at_home not in self._defined:
            raise InputError(
                '"{user}" uses "{label}", which has no value of its own. Give it one.',
                "missing",
                user=self._chain[0],
                label=self._parameters.network.label_patches([name])[patch or 0],
            )
        return symbol(name)

    def _resolve_parts(
        self, name: str, patch: int | None, home: int | None, skipped: str = ""
    ) -> dict[Expr, Expr]:
        """Return the value of each symbol in the definition of `name`. Raise for a cycle or a long chain."""
        link = name
        if patch is not None and not self._parameters.split_patch_name(name):
            link = self._parameters.network.label_patches([name])[patch]
        if link in self._chain:
            cycle = " -> ".join([*self._chain[self._chain.index(link) :], link])
            error = Cycle(
                "the parameters form a cycle: {names}. Give one of them a value.", "conflict", names=cycle
            )
            error.name = name
            raise error
        if len(self._chain) > LONGEST_CHAIN // 2:  # each link takes several frames of the stack
            raise InputError(
                "it ends a chain of over {limit} definitions, each of which uses the one before. Join some "
                "of them.",
                "too-large",
                self._chain[0],
                limit=LONGEST_CHAIN // 2,
            )
        self._chain.append(link)
        parts = sorted(collect_names(self._defined[name]) - {skipped})
        values = {symbol(part): self.resolve(part, patch, home) for part in parts}
        self._chain.pop()
        return values

    def resolve_everywhere(self, name: str, masks: PatchMasks) -> Expr:
        """Return one expression of a parameter for all patches, in which `masks` pick those that differ."""
        by_term: dict[Expr, list[int]] = defaultdict(list)
        for patch in self.special_patches:
            by_term[self.resolve(name, patch, patch)].append(patch)
        has_plain_patch = len(self.special_patches) < len(self._parameters.network)
        usual = self.resolve(name) if has_plain_patch else next(iter(by_term))
        weights = {term: masks[tuple(patches)] for term, patches in by_term.items() if term != usual}
        others = sympy.Add(*(weight * term for term, weight in weights.items()))
        return share((1 - sympy.Add(*weights.values())) * usual + others)


def resolve_parameters(model: CompartmentModel, names: Iterable[str]) -> dict[str, Expr]:
    """Return each named parameter as an expression of the free parameters, before any change in time."""
    resolver = Resolver(model.declared_parameters)
    return {name: resolver.resolve(name) for name in names}


def evaluate_parameters(model: CompartmentModel, names: Iterable[str]) -> dict[str, float]:
    """Return the value of each named parameter, defined or free, at the model's defaults."""
    declared = model.declared_parameters
    if not declared.defined:
        return {name: declared.get_default(name) for name in names}
    terms = resolve_parameters(model, names)
    return dict(zip(terms, Formula(list(terms.values()))(declared.defaults).tolist(), strict=True))


def find_fixed_values(model: CompartmentModel, estimated: Iterable[str]) -> dict[str, float]:
    """Return the default of every free parameter, and of each defined one that uses no `estimated` one."""
    declared, estimated = model.declared_parameters, set(estimated)
    terms = resolve_parameters(model, declared.defined)
    fixed = [name for name, term in terms.items() if estimated.isdisjoint(collect_names(term))]
    free = {name: value for name, value in declared.defaults.items() if name not in terms}
    return free | (evaluate_parameters(model, fixed) if fixed else {})


def find_dependent_parameters(model: CompartmentModel, estimated: Iterable[str]) -> dict[str, Expr]:
    """Return the expression of each defined parameter that depends on the `estimated` ones.

    The entries of matrices are left out, since they are too many to report.
    """
    declared, estimated, families = model.declared_parameters, set(estimated), model.strata.index_members()
    names = [name for name in declared.defined if len(families.get(name, ("", ()))[1]) < 2]
    terms = resolve_parameters(model, [name for name in names if not declared.is_set_in_every_patch(name)])
    for name in names:  # a patch that has its own Rb has its own beta too
        labels = declared.network.label_patches([name]) if declared.split_patch_name(name) is None else ()
        terms |= {
            label: term
            for label, term in resolve_parameters(model, labels).items()
            if term != terms.get(name)
        }
    return {
        name: term
        for name, term in terms.items()
        if name not in estimated and collect_names(term) & estimated
    }


def trace_definitions(model: CompartmentModel, names: Iterable[str]) -> set[str]:
    """Return `names` and every parameter that their definitions use, directly or through others."""
    declared, reached, waiting = model.declared_parameters, set[str](), list(names)
    parts: dict[str, set[str]] = defaultdict(set)
    for name, term in declared.defined.items():
        parts[declared.find_base_parameter(name) or name] |= collect_names(term)
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += parts[name]
    return reached
