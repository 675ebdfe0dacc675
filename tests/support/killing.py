"""Run as a script: kills a run at random moments, resumes it, and prints what each finished run drew.

The runs are forked from this process, so that the kills fall in the work and not in the imports.
"""

import hashlib
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

import calibrate
from calibrate.reporting.pages import page
from tests.support.figures import blank


def digest(folder):
    draws = calibrate.load_run(folder).inference_data.posterior
    return hashlib.sha256(
        b"".join(draws[name].values.tobytes() for name in sorted(draws.data_vars))
    ).hexdigest()


def was_killed(config, folder, after):
    if (child := os.fork()) == 0:
        calibrate.run(config, folder, resume=True)
        os._exit(0)
    end = time.time() + after
    while time.time() < end:
        if (ended := os.waitpid(child, os.WNOHANG))[0]:
            assert ended[1] == 0
            return False
        time.sleep(0.005)
    os.kill(child, signal.SIGKILL)
    return os.waitpid(child, 0)[1] != 0


def main(config, kills):
    page.to_svg = blank
    calibrate.run(config, config.parent / "warm")
    began, stages = time.time(), {}
    calibrate.run(
        config,
        config.parent / "alone",
        progress=lambda stage, *_: stages.setdefault(stage, time.time() - began),
    )
    sampling, whole = stages["Checking the posterior"], time.time() - began
    print(digest(config.parent / "alone"))
    rng, attempt = np.random.default_rng(0), 0
    while kills > 0:
        folder, attempt = config.parent / f"killed-{attempt}", attempt + 1
        # Four kills while it samples, and one at any moment up to the end of the report.
        for reach in [sampling] * 4 + [whole]:
            kills -= was_killed(config, folder, rng.uniform(0, reach))
        assert not was_killed(config, folder, 300)
        print(digest(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
