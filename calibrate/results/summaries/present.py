"""The key `present` of `summary.json` says where the epidemic stands at the end of the data."""

from pydantic import Field

from calibrate.results.summaries.records import Number, Quantiles, Record

#: A headline states as a fact only what is at least this probable.
AS_FACT = 0.9


class Present(Record):
    """This record gives the state of the epidemic at the last observation that was fitted."""

    date: str = Field(
        description="The last day of the data, or their last time as text where the series has no dates."
    )
    ongoing: bool = Field(
        description="Whether the season is still going on, so that the report leads with these numbers."
    )
    incomplete: bool = Field(
        description="Whether the last counts may be incomplete and nothing corrects them. Rt and the "
        "chance of growth are then lower bounds if cases are growing even so, and null otherwise."
    )
    nowcast: bool = Field(description="Whether the last count that was fitted is a nowcast.")
    R_effective_host: Quantiles | None = Field(
        description="The effective reproduction number (Rt), from host to host."
    )
    probability_growing: Number = Field(description="The chance that Rt is above 1.")
