"""From a posterior to what comes next: forecasts, control thresholds, scores and baselines."""
