"""`python -m calibrate`, for where the command is not on the PATH."""

from calibrate.cli.main import main

if __name__ == "__main__":
    main()
