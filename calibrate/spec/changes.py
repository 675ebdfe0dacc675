"""A table of [[change]] or of a scenario is one of four records: a factor, a value, a curve or a move."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.specs import Section
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.spec.values import Expression, Moment, wrap_in_list


def _drop_absent(texts: dict[str, ExpressionText | None]) -> dict[str, ExpressionText]:
    """Return the expressions that are given, without the keys whose value is None."""
    return {key: text for key, text in texts.items() if text is not None}


class ParameterChange(Section):
    """A change makes one parameter vary in time, during a period that may be open at either end."""

    parameter: str = Field(description="The parameter that varies in time.")
    first: Moment | None = Field(default=None, alias="from", description="When the change begins.")
    to: Moment | None = Field(default=None, description="The last day of the change.")

    @property
    def begins(self) -> str | None:
        """Return the time at which the change begins, as written, or None if it holds from the start."""
        return self.first


class _AbruptChange(ParameterChange):
    """A change switches on and off at once, at times that a delay can shift."""

    delay: Expression | None = Field(
        default=None,
        description="An expression that shifts both ends of the period, so that the date can be estimated.",
    )


class FactorChange(_AbruptChange):
    """A parameter is multiplied by a factor during a period."""

    factor: Expression = Field(description="An expression that multiplies the parameter.")

    @property
    def expressions(self) -> dict[str, ExpressionText]:
        """Return each expression that may use parameters, under its key."""
        return _drop_absent({"factor": self.factor, "delay": self.delay})


class ValueChange(_AbruptChange):
    """A parameter has another value during a period."""

    value: Expression = Field(description="An expression that replaces the parameter.")

    @property
    def expressions(self) -> dict[str, ExpressionText]:
        """Return each expression that may use parameters, under its key."""
        return _drop_absent({"value": self.value, "delay": self.delay})


class SmoothSection(Section):
    """A smooth curve is a random walk in logs, with a step at each knot."""

    every: Expression = Field(description="The time between knots.")
    sd: Expression = Field(
        default=0.25, description="The standard deviation of the step at each knot, in logs."
    )
    memory: Expression | None = Field(
        default=None, description="The time constant with which the curve drifts back to 1."
    )


class SmoothChange(ParameterChange):
    """A parameter is multiplied by a smooth curve that is estimated."""

    smooth: SmoothSection = Field(
        description="The curve that multiplies the parameter: a smooth random walk in logs."
    )

    @property
    def delay(self) -> None:
        """Return None, since the knots of a curve have fixed times."""
        return None

    @property
    def expressions(self) -> dict[str, ExpressionText]:
        """Return each expression that may use parameters, under its key."""
        return _drop_absent({"smooth.sd": self.smooth.sd, "smooth.memory": self.smooth.memory})


class MoveSection(Section):
    """A share of one compartment moves to another, or leaves the model."""

    origin: str = Field(alias="from", description="The state that the individuals leave.")
    to: str | None = Field(
        default=None, description="The state that they enter. Default: they leave the model."
    )
    share: Expression = Field(description="The share that moves: an expression of parameters, from 0 to 1.")


class MoveChange(Section):
    """An event moves shares of compartments at one moment, and may repeat."""

    move: Annotated[
        list[MoveSection],
        Field(min_length=1),
        BeforeValidator(wrap_in_list, json_schema_input_type=MoveSection | list[MoveSection]),
    ] = Field(description="What moves. The moves in a list happen together.")
    at: Moment = Field(description="When the move first happens.")
    every: Expression | None = Field(
        default=None, description='The time between repeats of the move, or "year".'
    )
    to: Moment | None = Field(default=None, description="The last day on which the move may repeat.")
    delay: Expression | None = Field(
        default=None, description="An expression that shifts every repeat, so that the date can be estimated."
    )

    @property
    def begins(self) -> str:
        """Return the time of the first move, as written."""
        return self.at

    @property
    def expressions(self) -> dict[str, ExpressionText]:
        """Return each expression that may use parameters, under its key."""
        shares = {
            "move.share" if number == 1 else f"move.share {number}": move.share
            for number, move in enumerate(self.move, 1)
        }
        return _drop_absent({"delay": self.delay, **shares})


Change = FactorChange | ValueChange | SmoothChange | MoveChange

#: The record that each key marks a table as.
_RECORDS: dict[str, type[Change]] = {
    "move": MoveChange,
    "factor": FactorChange,
    "value": ValueChange,
    "smooth": SmoothChange,
}


def _choose_record(table: dict[str, Any]) -> type[Change]:
    """Return the record that a table is, or raise if its keys mark it as none or as several."""
    if "move" in table:
        return MoveChange
    if "parameter" not in table:
        raise InputError(
            'give parameter = "beta", or move = {{ from = "S", to = "R", share = 0.5 }}.', "missing"
        )
    if table.keys() & {"at", "every"}:
        raise InputError(
            '"at" and "every" belong to a move. A parameter changes with "from" and "to".', "conflict"
        )
    marked = [record for key, record in _RECORDS.items() if key in table]
    if len(marked) != 1:
        raise InputError(
            "give exactly one of factor = 0.5, value = 0.1 and smooth = {{ every = 28 }}.", "missing"
        )
    return marked[0]


def _check_keys(table: Any) -> Any:
    """Return `table`, or raise if it mixes the keys of different records.

    pydantic would call such a key unknown, which would not tell the user that it belongs to another record.
    """
    if not isinstance(table, dict):
        return table
    every_key = dict.fromkeys(key for record in _RECORDS.values() for key in record.list_keys())
    if unknown := [key for key in table if key not in every_key]:
        hint = suggest_name(str(unknown[0]), every_key)
        raise InputError('unknown key "{key}". {hint}', "unknown-name", key=unknown[0], hint=hint)
    record = _choose_record(table)
    foreign = table.keys() - record.list_keys()
    if record is MoveChange:
        if foreign - {"from"}:
            raise InputError(
                "a change either moves a share or varies a parameter. Give each its own table.", "conflict"
            )
        if foreign or "at" not in table:
            raise InputError(
                'a move happens at one moment. Give it as at = 2024-03-31 or at = 30, and no "from".',
                "missing",
            )
    elif record is SmoothChange and "delay" in table:
        raise InputError("a smooth curve takes no delay. Remove it.", "conflict")
    return table


def _tag_record(table: Any) -> str:
    """Return the name of the record for a table. What is no table goes to the first record, to be refused."""
    if isinstance(table, Change):
        return type(table).__name__
    return _choose_record(table).__name__ if isinstance(table, dict) else FactorChange.__name__


#: A Change as a key of a config.
ChangeTable = Annotated[
    Annotated[FactorChange, Tag("FactorChange")]
    | Annotated[ValueChange, Tag("ValueChange")]
    | Annotated[SmoothChange, Tag("SmoothChange")]
    | Annotated[MoveChange, Tag("MoveChange")],
    Discriminator(_tag_record),
    BeforeValidator(_check_keys),
]
#: The changes of one scenario: a table, or a list of tables.
ScenarioTables = Annotated[
    list[ChangeTable],
    Field(min_length=1),
    BeforeValidator(wrap_in_list, json_schema_input_type=ChangeTable | list[ChangeTable]),
]
