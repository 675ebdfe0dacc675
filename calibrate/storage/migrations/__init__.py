"""All code that reads what earlier releases stored stands here, so that the rest knows one format."""
