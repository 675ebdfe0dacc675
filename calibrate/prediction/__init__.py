"""From a posterior to what comes next: forecasts, scenarios and their scores. No files and no printing."""
