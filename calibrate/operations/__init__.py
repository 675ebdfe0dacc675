"""These modules do the work of each operation, from a config or a run to results in memory."""
