"""This lets `python -m calibrate` stand for the command, where that is not on the PATH."""

from calibrate.cli.main import main

if __name__ == "__main__":
    main()
