"""From the bytes of a table to a Series: `formats`, then `table`, then `wide` or `long`, then `assembly`."""
