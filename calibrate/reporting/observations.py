"""What a parameter does between the model's cases and their reports, in words."""

from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.model.symbolic.expressions import names_in


def role_in_reports(observed: ObservedSeries, name: str, language: Language) -> str:
    """Empty for a parameter that is in no delay, day-of-week effect or correlation."""
    notification, correlation = observed.notification, observed.noise.correlation
    if notification and name in names_in(*notification.weights):
        return language.say("day-of-week effect, as a relative weight")
    if notification and name in names_in(*notification.expressions):
        return language.say("shapes the delay from infection to report")
    if correlation is not None and name in names_in(correlation):
        return language.say("correlation of successive errors")
    return ""
