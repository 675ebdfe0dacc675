"""What a run produces: its assessment, warnings, summary, checkpoint and folder."""
