"""A config with a [batch] table stands for many series, each with a config of its own."""
