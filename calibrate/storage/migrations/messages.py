"""Version 0.1.0 stored its warnings and notes in English alone, and looked their translations up by template.

`messages-0.1.0.json` has the Portuguese of every template that it could store, and each warning's id
where that is not just its code. That file is frozen, so the sentences in the code are free to change.
"""

import functools
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from calibrate.core.language import Language
from calibrate.results.summaries.records import Json

# The arguments whose values were phrases of ours, with a translation of their own.
_PHRASE_ARGUMENTS = ("cause", "combinations", "unit", "what", "kind")
# The flags and commands that warnings named, as Python spells them.
_IN_PYTHON = {
    "--resume": "resume=True",
    "--force": "force=True",
    "--objective likelihood": 'objective="likelihood"',
    "--ess": "`ess`",
    "--seed": "`seed`",
    "--max-seconds": "`max_seconds`",
    "calibrate run": "calibrate.run",
    "calibrate fit": "calibrate.fit",
    "calibrate init": "calibrate.init",
}


@functools.cache
def _read_released_messages() -> dict[str, dict[str, str]]:
    """Return the frozen tables "pt" and "ids", each keyed by the English template."""
    return dict(json.loads(Path(__file__).with_name("messages-0.1.0.json").read_bytes()))


def _translate(template: str, arguments: Json) -> dict[str, str]:
    """Return the translations of a released message, which are none if its template is unknown or edited."""
    portuguese = _read_released_messages()["pt"]
    with suppress(KeyError, ValueError):
        phrases = {
            name: portuguese.get(value, value)
            for name, value in arguments.items()
            if name in _PHRASE_ARGUMENTS and isinstance(value, str)
        }
        return {"pt": Language("pt").say(portuguese[template], **arguments | phrases)}
    return {}


def _upgrade_message(stored: Json) -> Json:
    """Return a released warning or note with the keys that have been added since."""
    template, added = stored["template"], dict[str, Any]()
    added["translations"] = _translate(template, stored["arguments"])
    if code := stored.get("code"):
        warning_id = _read_released_messages()["ids"].get(template, "").format(code=code)
        added["id"] = warning_id if warning_id.startswith(code) else code
        in_python = stored["message"]
        for flag, argument in _IN_PYTHON.items():
            in_python = in_python.replace(flag, argument)
        if in_python != stored["message"]:
            added["message_in_python"] = in_python
    return stored | added


def upgrade_messages(content: Any) -> Any:
    """Return the content of a result's JSON file with each warning and note in today's form.

    Messages that have today's form already, and all other values, are returned as they are.
    """
    match content:
        case {"message": str(), "template": str(), "arguments": dict()} if "translations" not in content:
            return _upgrade_message(content)
        case dict():
            return {key: upgrade_messages(value) for key, value in content.items()}
        case list():
            return [upgrade_messages(item) for item in content]
    return content
