"""What is published about each disease: the starter config's priors, and the known range of R0.

Durations are in days, and stand for means. docs/methods/default-analysis.md has what they imply.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    """`value` is as a config has it, and `source` becomes the comment beside it."""

    value: float | str
    source: str


@dataclass(frozen=True)
class Disease:
    """`usual_r0` is from host to host. `step` is an RK4 step, in days, a little under the shortest stage."""

    title: str
    usual_r0: tuple[float, float]
    latent: Evidence
    infectious: Evidence
    extrinsic: Evidence
    susceptible: Evidence
    generation: str
    step: float


DISEASES = {
    "dengue": Disease(
        title="Dengue",
        usual_r0=(1, 4),
        latent=Evidence(
            4.4, "fever after 5.9 days (Chan & Johansson 2012), less 1 or 2 (Nishiura & Halstead 2007)"
        ),
        infectious=Evidence(4.5, "an assumption; models usually take 2 to 7"),
        extrinsic=Evidence(10, "15 days at 25 °C and 6.5 at 30 °C (Chan & Johansson 2012)"),
        susceptible=Evidence(
            "beta(4, 2)", "a quarter or more: 69% had antibodies in Salvador (Teixeira et al. 2002)"
        ),
        generation="15 to 17 days between cases (Aldstadt et al. 2012); InfoDengue uses 21",
        step=3.5,
    ),
    "chikungunya": Disease(
        title="Chikungunya",
        usual_r0=(1, 4),  # taken to be dengue's, which has the same vector
        latent=Evidence(2, "fever after a median of 3.0 days (Rudolph et al. 2014), less 1"),
        infectious=Evidence(3.5, "an assumption, to match the generation interval"),
        extrinsic=Evidence(3, "an assumption, to match the generation interval"),
        susceptible=Evidence(
            "beta(3, 1.2)", "12% to 57% had antibodies in Bahia (Dias et al. 2018; Teixeira et al. 2021)"
        ),
        generation="14 days (Salje et al. 2016) or 12.4 (Guzzetta et al. 2020)",
        step=1.75,
    ),
    "zika": Disease(
        title="Zika",
        usual_r0=(1, 4),  # around 1.95, the median of 125 estimates in epireview
        # The median is 5.9 days, and the mean is that of a lognormal with their dispersion of 1.5.
        latent=Evidence(4.9, "symptoms after a mean of 6.4 days (Lessler et al. 2016), less 1 or 2"),
        infectious=Evidence(5.6, "4 to 10 days, fitted by a model (Kucharski et al. 2016)"),
        extrinsic=Evidence(10, "6.3 to 14 days, fitted by a model (Kucharski et al. 2016)"),
        susceptible=Evidence("beta(3, 1.5)", "an assumption. For a first epidemic, set S0 = 1"),
        generation="2.5 weeks (Riou et al. 2018)",
        step=3.5,
    ),
}
