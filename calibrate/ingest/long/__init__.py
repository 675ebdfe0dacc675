"""These modules read tables whose periods run down the rows, and line lists."""
