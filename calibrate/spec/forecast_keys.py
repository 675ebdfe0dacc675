"""The keys that cannot go with `latest`, whose fit starts later as the file grows; and `others` alone."""

from calibrate.core.errors import InputError
from calibrate.spec.config import ConfigSpec


def _fixes_the_start(file: ConfigSpec) -> list[str]:
    places = ["start"] * (file.start is not None)
    places += ["[backtest] window"] * (file.backtest.window not in (None, file.latest))
    return places + [
        f"{place} delay"
        for place, change in file.changes().items()
        if change.delay is not None and change.first is None and change.at is None
    ]


def check_forecast_keys(file: ConfigSpec) -> None:
    for number, section in enumerate(file.observe[1:], 2):
        if section.latest is not None:
            raise InputError(
                "it sets the start of all series. Give it in the first [[observe]] table alone.",
                "conflict",
                f"[[observe]] {number} latest",
            )
    if file.latest is not None and (places := _fixes_the_start(file)):
        raise InputError(
            '"latest" moves the start of the fit with the data, and this needs a start of its own. Remove '
            'one of them, or give a delay its "from".',
            "conflict",
            places[0],
        )
    if file.outlook.others and not (file.learns_from_history and file.observe):
        raise InputError(
            "nothing here learns from other places. Add combine = true, or remove it.",
            "conflict",
            "[outlook] others",
        )
