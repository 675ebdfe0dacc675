"""These modules read when each row became known, and give a series as it stood at an earlier time."""
