"""These modules read tables whose periods run across the columns."""
