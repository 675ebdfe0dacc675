"""These modules put results into words, which the terminal, the reports and notebooks share."""
