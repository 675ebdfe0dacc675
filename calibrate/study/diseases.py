"""Published evidence on each disease gives a starter its priors, and a warning its known range of R0.

Durations are means, in days. docs/methods/default-analysis.md says what they imply.
"""

from dataclasses import dataclass

from calibrate.core.messages import Message, say


@dataclass(frozen=True)
class Evidence:
    """A `value` is written as a config has it, and its `source` becomes the comment above it."""

    value: float | str
    source: Message


@dataclass(frozen=True)
class Disease:
    """A disease has a usual range of R0 from host to host, and evidence on its natural history.

    `latent` and `infectious` are periods in people, and `extrinsic` is the incubation period in mosquitoes.
    `susceptible` is a prior for the susceptible share, and `generation` cites published generation intervals.
    `step` is a step for RK4, a little under the shortest of the periods.
    """

    title: str
    usual_r0: tuple[float, float]
    latent: Evidence
    infectious: Evidence
    extrinsic: Evidence
    susceptible: Evidence
    generation: Message
    step: float


_MATCHES_GENERATION = say("It is an assumption, chosen to match the published generation interval.")
DISEASES = {
    "dengue": Disease(
        title="Dengue",
        usual_r0=(1, 4),
        latent=Evidence(
            4.4,
            say(
                "Fever begins after 5.9 days (Chan & Johansson 2012), and infectiousness 1 or 2 days earlier "
                "(Nishiura & Halstead 2007)."
            ),
        ),
        infectious=Evidence(4.5, say("It is an assumption: models usually take 2 to 7 days.")),
        extrinsic=Evidence(
            10, say("It lasts 15 days at 25 °C and 6.5 days at 30 °C (Chan & Johansson 2012).")
        ),
        susceptible=Evidence(
            "beta(4, 2)",
            say("It is a quarter or more: 69% had antibodies in Salvador (Teixeira et al. 2002)."),
        ),
        generation=say("Aldstadt et al. (2012) found 15 to 17 days between cases, and InfoDengue uses 21."),
        step=3.5,
    ),
    "chikungunya": Disease(
        title="Chikungunya",
        usual_r0=(1, 4),  # taken to be dengue's, which has the same vector
        latent=Evidence(
            2,
            say(
                "Fever begins after a median of 3.0 days (Rudolph et al. 2014), and infectiousness is taken "
                "to begin a day earlier."
            ),
        ),
        infectious=Evidence(3.5, _MATCHES_GENERATION),
        extrinsic=Evidence(3, _MATCHES_GENERATION),
        susceptible=Evidence(
            "beta(3, 1.2)",
            say("In Bahia, 12% to 57% had antibodies (Dias et al. 2018; Teixeira et al. 2021)."),
        ),
        generation=say(
            "Published values are 14 days (Salje et al. 2016) and 12.4 days (Guzzetta et al. 2020)."
        ),
        step=1.75,
    ),
    "zika": Disease(
        title="Zika",
        usual_r0=(1, 4),  # around 1.95, the median of 125 estimates in epireview
        # The mean is that of a lognormal with the median, 5.9 days, and the dispersion, 1.5, of the paper.
        latent=Evidence(
            4.9,
            say(
                "Symptoms begin after a mean of 6.4 days (Lessler et al. 2016), and infectiousness is taken "
                "to begin 1 or 2 days earlier."
            ),
        ),
        infectious=Evidence(5.6, say("A fitted model gave 4 to 10 days (Kucharski et al. 2016).")),
        extrinsic=Evidence(10, say("A fitted model gave 6.3 to 14 days (Kucharski et al. 2016).")),
        susceptible=Evidence("beta(3, 1.5)", say("It is an assumption. For a first epidemic, set S0 = 1.")),
        generation=say("The published value is 2.5 weeks (Riou et al. 2018)."),
        step=3.5,
    ),
}
