"""Sets up `.venv` beside this file if need be, and runs `calibrate` from it. It needs only Python.

python run.py                        analyses a bundled dengue season
python run.py init cases.csv ...     any other command
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
FOLDER = Path(os.environ.get("VENV") or ROOT / ".venv")
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = FOLDER / ".has-package"


def set_up() -> None:
    print(f"Installing into {FOLDER}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", ROOT]):
        sys.exit("The installation failed: pip says why above. Check the connection, and try again.")
    STAMP.touch()


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is run before anything can check the version)
        sys.exit(f"Python 3.11 or later is needed, and this is {sys.version.split()[0]}.")
    if not STAMP.exists() or STAMP.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        set_up()
    command = subprocess.Popen([PYTHON, "-m", "calibrate", *(sys.argv[1:] or ["run", "piura-2022"])])
    try:
        return command.wait()
    except KeyboardInterrupt:  # the command has had it too, and is saying how to go on
        return command.wait()


if __name__ == "__main__":
    sys.exit(main())
