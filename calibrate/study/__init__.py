"""From a config, as a file or an object, to the Study that it describes."""
