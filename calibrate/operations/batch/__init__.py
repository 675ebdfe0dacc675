"""Many series are fitted here from one config, alone and then pooled."""
