"""The sizes past which an input is refused at once. A test holds the table in docs/limits.md to these."""

LONGEST_EXPRESSION = 5000  # characters
LONGEST_MODEL = 500_000  # characters
MOST_STATES = 1000  # in one patch
MOST_KNOTS = 40  # of one smooth curve, within the data

MOST_PATCHES = 100_000
MOST_LINKS = 1_000_000
#: Infected states times patches. The next-generation matrix is dense, and has a row for each.
MOST_INFECTED = 2000

MOST_SWITCHES = 100_000  # in one solution
MOST_STEPS = 50_000_000  # of a given length
MOST_TIMES = 5_000_000
#: Times × states × patches × draws, in one solution.
MOST_VALUES = 100_000_000
MOST_SWEEP_POINTS = 10_000
MOST_WEEKS = 5200  # past the data
