"""The key `rise` of `summary.json` has the reproduction numbers while the cases grew."""

from typing import Self

from pydantic import Field

from calibrate.results.summaries.records import DateQuantiles, Number, Quantiles, Record


class BelowOne(DateQuantiles):
    """These quantiles say when Rt fell below 1. A quantile is null if that is not within the data.

    All are null if incomplete counts could explain the fall.
    """

    probability: Number = Field(description="The probability that Rt fell below 1 within the data.")
    probability_never_above: Number
    stated: bool = Field(
        default=False, description="Whether the headline says without reservation that it fell below 1."
    )

    @classmethod
    def make_unknown(cls) -> Self:
        """Return the record for counts that are too incomplete to say anything."""
        return cls.model_validate(dict.fromkeys(cls.model_fields) | {"stated": False})


class Alternative(Quantiles):
    """These quantiles give R0 for the same growth, if an assumption had this `value`."""

    value: Number


class Alternatives(Record):
    """Each list shows how R0 depends on one assumption that a case series cannot test."""

    susceptible_share: list[Alternative]
    generation_interval: list[Alternative]


class RiseSummary(Record):
    """These are means over the rise, in which infections climb from 10% to 90% of the way to the peak.

    Reproduction numbers are from host to host.
    """

    start: str
    end: str
    t: list[float] = Field(description="The start and the end in the model's time.")
    time_unit: str
    R_effective_host: Quantiles
    doubling_time: Quantiles
    below_one: BelowOne
    R_effective_host_latest: Quantiles = Field(
        description="Rt at the last observation. It is null if incomplete counts may have lowered it to 1."
    )
    R0_host: Quantiles
    susceptible_share: Quantiles
    generation_interval: Quantiles
    R0_host_if: Alternatives
    posterior_contraction: Number = Field(
        description="The share by which the data have shortened the 90% interval of Rt during the rise."
    )
