"""Late reports: reading when each row became known, and the file as it stood at a time."""
