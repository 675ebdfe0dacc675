"""Reasons to distrust a result: statistical in `reliability`, epidemiological in `plausibility`."""
