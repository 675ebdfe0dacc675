"""A model is declared by its file and a config, and is then built into the OdeModel that can be solved."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

from calibrate.core.errors import InputError
from calibrate.model.defined import Cycle, PatchMasks, Resolver, evaluate_parameters, resolve_parameters
from calibrate.model.model import CompartmentModel, OdeModel
from calibrate.model.parameters import DeclaredParameters, Parameter
from calibrate.model.symbolic.curves import RandomWalk
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, symbol
from calibrate.model.symbolic.indices import IndexedText


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredModel(CompartmentModel):
    """A model stands as the user declared it, with every parameter still a symbol in its equations.

    A definition can therefore still be replaced by a value, and any parameter can be made to change in time.
    """

    #: The expression of each parameter that is defined from others, such as beta = Rb * gamma.
    defined: Mapping[str, Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        view = DeclaredParameters(parameters=self.parameters, network=self.network, defined=self.defined)
        object.__setattr__(self, "declared_parameters", view)

    def set_defaults(self, values: Mapping[str, float]) -> Self:
        """Return a copy with `values` as its defaults. A value for a defined parameter makes it free."""
        changed = self.declared_parameters.set_defaults(values)
        return replace(self, parameters=changed.parameters, defined=changed.defined)

    def free_parameters(self, names: Iterable[str]) -> Self:
        """Return the model in which `names` keep their values and lose any definitions, to take new values.

        A name that is no parameter is ignored. The model itself is returned if there is nothing to free.
        """
        known = [name for name in names if self.is_parameter(name)]
        return self.set_defaults(evaluate_parameters(self, known)) if known and self.defined else self

    def define_parameters(
        self, definitions: Mapping[str, Expr], texts: Mapping[str, str | IndexedText], table: str
    ) -> Self:
        """Return a copy with more `definitions`, or raise if one of them cannot be resolved.

        `texts` has the definitions as they were written, and `table` is their place, such as "[set]".
        """
        if not definitions:
            return self
        model = self.set_defaults(dict.fromkeys(definitions, 1.0))
        described = {name: replace(model.parameters[name], definition=text) for name, text in texts.items()}
        model = replace(
            model, defined={**model.defined, **definitions}, parameters={**model.parameters, **described}
        )
        resolver = Resolver(model.declared_parameters)
        for name in definitions:
            try:
                resolver.resolve(name)
                for patch in resolver.special_patches:
                    resolver.resolve(name, patch, patch)
            except InputError as error:
                culprit = error.name if isinstance(error, Cycle) and error.name in definitions else name
                error.location = (f"{table} {culprit}",)
                raise
        return model

    @cached_property
    def ode_model(self) -> OdeModel:
        """Return the model that can be solved, with no change in time and a start at t = 0."""
        return self.build_varying_model({}, {}) if self.defined else self._copy_to_ode_model()

    def _copy_to_ode_model(self) -> OdeModel:
        """Return an OdeModel with this model's equations, into which nothing has been substituted."""
        return OdeModel(**{entry.name: getattr(self, entry.name) for entry in fields(CompartmentModel)})

    def build_varying_model(
        self, courses: Mapping[str, Expr], starting: Mapping[str, Expr], start: Expr = ZERO
    ) -> OdeModel:
        """Return the model that can be solved, in which each parameter in `courses` follows its course.

        A course is an expression of `t` and of the parameter's own symbol. A definition holds at every
        moment, so a defined parameter follows the courses of those that it is made of. The initial values
        hold at `start`, and use the courses in `starting`.
        """
        model = replace(self._copy_to_ode_model(), start=start, courses=dict(courses))
        if not self.defined:
            return _substitute_courses(model, courses, starting)
        masks = PatchMasks()
        constant, moving, at_start = (self._resolve_all(given, masks) for given in ({}, courses, starting))
        model = _substitute_courses(model, moving, at_start)
        in_patches = resolve_parameters(self, filter(self.split_patch_name, self.defined))
        rates = _substitute(self.network.rates, {symbol(name): term for name, term in constant.items()})
        return replace(
            model,
            parameters=self._list_solved_parameters(masks),
            definitions={**model.definitions, **constant, **in_patches},
            time_varying={
                name: term for name, term in moving.items() if name in courses or term != constant[name]
            },
            network=replace(self.network, rates=rates),
        )

    def _resolve_all(self, courses: Mapping[str, Expr], masks: PatchMasks) -> dict[str, Expr]:
        """Return the expression of free parameters for each parameter that has a course or is defined."""
        resolver = Resolver(self.declared_parameters, courses)
        names = dict.fromkeys(self.find_base_parameter(name) or name for name in (*courses, *self.defined))
        return {name: resolver.resolve_everywhere(name, masks) for name in names}

    def _list_solved_parameters(self, masks: PatchMasks) -> dict[str, Parameter]:
        """Return the parameters that are left once the definitions are written out, with the hidden ones."""
        set_by_patch = {
            self.find_base_parameter(name) for name in self.parameters if name not in self.defined
        }
        # Where some patches have values of their own, a defined name stays as a hidden one, to carry those.
        parameters = {
            name: replace(parameter, value=1.0, is_hidden=True) if name in self.defined else parameter
            for name, parameter in self.parameters.items()
            if name not in self.defined or name in set_by_patch
        }
        for patches, mask in masks.items():
            labels = self.network.label_patches([mask.name])
            parameters[mask.name] = Parameter(0.0, is_hidden=True)
            parameters |= {labels[patch]: Parameter(1.0, is_hidden=True) for patch in patches}
        return parameters


def _substitute(terms: Mapping[str, Expr], replacements: Mapping[Expr, Expr]) -> dict[str, Expr]:
    return {name: term.xreplace(replacements) for name, term in terms.items()}


def _evaluate_at_start(course: Expr, start: Expr) -> Expr:
    """Return a course's value at `start`. A smooth curve is read at t = 0, since it is level up to there."""
    curves = {walk: walk.xreplace({TIME: ZERO}) for walk in course.atoms(RandomWalk)} if start != 0 else {}
    return course.xreplace({**curves, TIME: start})


def _substitute_courses(
    model: OdeModel, courses: Mapping[str, Expr], starting: Mapping[str, Expr]
) -> OdeModel:
    """Return the model with `courses` in its rates, and `starting` at the start in its initial values."""
    moving = {symbol(name): course for name, course in courses.items()}
    at_start = {symbol(name): _evaluate_at_start(course, model.start) for name, course in starting.items()}
    at_start[TIME] = model.start
    return replace(
        model,
        time_varying=dict(courses),
        definitions=_substitute(model.definitions, moving),
        equations=_substitute(model.equations, moving),
        flows={name: replace(flow, rate=flow.rate.xreplace(moving)) for name, flow in model.flows.items()},
        initial=_substitute(model.initial_over_time, at_start),
        disease_free=_substitute(model.disease_free_over_time, at_start),
        disease_free_over_time=_substitute(model.disease_free_over_time, moving),
    )
