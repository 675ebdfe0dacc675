"""The command line: arguments and printing. Commands import their work late, to start at once."""
