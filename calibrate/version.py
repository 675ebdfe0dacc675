"""The release number, in one place for the build, the command and run folders."""

__version__ = "0.2.0"
