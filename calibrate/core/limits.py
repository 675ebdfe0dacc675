"""An input past one of these sizes is refused at once. A test holds docs/reference/limits.md to them."""

LONGEST_EXPRESSION = 5000  # characters
LONGEST_MODEL = 200_000  # characters
LONGEST_CHAIN = 200  # of definitions, each of which uses the one before
MOST_STATES = 1000  # in one patch
MOST_ELEMENTS = 20_000  # names with an index, such as the entries of contact matrices
MOST_TERMS = 200_000  # names in all the expressions of a model with strata, once its sums are written out
MOST_KNOTS = 600  # of one smooth curve, within the data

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

MOST_ESS = 1_000_000
MOST_ENSEMBLES = 64
MOST_WALKERS = 16_384
MOST_PARTICLES = 1_000_000
MOST_HORIZONS = 104  # of a backtest: in weeks, to the end of the next season from any date

# Brazil's dengue line list for 2024 has about 6.6 million rows.
MOST_ROWS = 50_000_000
MOST_FILE_BYTES = 8 * 10**9
MOST_UNPACKED_BYTES = 16 * 10**9
#: Tables pack to about a twentieth.
MOST_PACKING_RATIO = 300
#: Workbooks and JSON are held in memory whole, so their limits are lower than those of CSV.
MOST_WORKBOOK_BYTES = 10**9
MOST_CELLS = 10**8
#: Of an SBML file, or of one file of a PEtab problem.
MOST_EXCHANGE_BYTES = 50_000_000
