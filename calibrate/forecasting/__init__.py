"""This package has the statistics of what comes next: forecasts, nowcasts, their scores, and control."""
