"""The forecast of a finished run, with its peak and its track record."""
