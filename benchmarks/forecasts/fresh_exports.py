"""Towns' downloads as they stood, with only their counts: `init --forecast`, `run` and `forecast` on each.

Usage: python -m benchmarks.forecasts.fresh_exports [--chosen-on] [--each N]

Each file is moved by whole years of 52 weeks, and the clock is set to the day after its last week, so that it
is this morning's export. N downloads are drawn from each state. Finished ones are kept in the results' folder.
"""

import argparse
import json
import tempfile
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import calibrate
from benchmarks.forecasts.configs import RESULTS
from benchmarks.forecasts.town_downloads import CHOSEN_ON, SCORED_ON, Download, list_downloads
from calibrate.config.starters.writing import Request, starter_config
from calibrate.data.readers.options import Options
