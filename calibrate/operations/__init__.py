"""The work of each command, from a config or a run to results in memory."""
