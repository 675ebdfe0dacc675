"""The command line parses arguments, calls the public functions and prints what they return.

Commands import the modules that print results late, so that `--help` needs no numerical library.
"""
