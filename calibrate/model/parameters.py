"""A model's parameters have defaults, and in a metapopulation each may have its own value in a patch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from calibrate.model.metapopulation import Network
from calibrate.model.symbolic.expressions import Expr
from calibrate.model.symbolic.indices import IndexedText


@dataclass(frozen=True)
class Parameter:
    """A parameter has a default value, and a description for reports."""

    value: float
    unit: str = ""
    about: str = ""
    #: The text that defines the parameter from others, or "" if it has a value of its own.
    definition: str | IndexedText = ""
    #: A hidden parameter only serves to write out definitions, and means nothing to a user.
    is_hidden: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameterised:
    """This base class answers questions about the names of `parameters` in the patches of `network`.

    A parameter's name with a patch's name after it, such as K_2, holds that patch's own value. It is among
    `parameters` only once it has been given a value. Until then it has the value of K.
    """

    parameters: Mapping[str, Parameter]
    network: Network = field(default_factory=Network)

    @cached_property
    def _local_names(self) -> dict[str, tuple[str, int]]:
        """Return the base parameter and the patch index of every name such as K_2."""
        local_names: dict[str, tuple[str, int]] = {}
        for name in self.parameters if len(self.network) > 1 else ():
            if name not in local_names:  # a name that is itself a patch's value gets no patches of its own
                local_names |= {
                    label: (name, patch) for patch, label in enumerate(self.network.label_patches([name]))
                }
        return local_names

    @cached_property
    def defaults(self) -> dict[str, float]:
        """Return the default value of each parameter, the hidden ones included."""
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def is_parameter(self, name: str) -> bool:
        """Return whether `name` is a parameter, or a parameter's name in one patch."""
        return name in self.parameters or name in self._local_names

    def split_patch_name(self, name: str) -> tuple[str, int] | None:
        """Return the base parameter and patch index of a name such as K_2, or None for any other name."""
        return self._local_names.get(name)

    def find_base_parameter(self, name: str) -> str | None:
        """Return the base parameter K of a name such as K_2, or None for any other name."""
        return self._local_names[name][0] if name in self._local_names else None

    def is_set_in_every_patch(self, name: str) -> bool:
        """Return whether every patch has its own value of a parameter, so that the shared one is unused."""
        return len(self.network) > 1 and all(
            label in self.parameters for label in self.network.label_patches([name])
        )

    def get_default(self, name: str) -> float:
        """Return a parameter's default. A name such as K_2 that has none of its own has that of K."""
        return self.defaults[name if name in self.parameters else self._local_names[name][0]]

    def _merge_values(self, values: Mapping[str, float]) -> dict[str, Parameter]:
        """Return the parameters with `values` as their defaults, in place of any definitions."""
        changed = {
            name: replace(self.parameters[self.find_base_parameter(name) or name], value=value, definition="")
            for name, value in values.items()
        }
        return {**self.parameters, **changed}


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredParameters(Parameterised, Mapping[str, Parameter]):
    """The parameters are listed as the user declared them: with the defined ones, and with no hidden ones."""

    #: The expression of each parameter that is defined from others, such as beta = Rb * gamma.
    defined: Mapping[str, Expr]

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    def set_defaults(self, values: Mapping[str, float]) -> "DeclaredParameters":
        """Return a copy in which `values` replace defaults and definitions. Other names are ignored."""
        known = {name: value for name, value in values.items() if self.is_parameter(name)}
        defined = {name: term for name, term in self.defined.items() if name not in known}
        return replace(self, parameters=self._merge_values(known), defined=defined)
