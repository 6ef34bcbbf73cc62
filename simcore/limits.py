"""Sizes past which a document is refused. docs/limits.md states them for users."""

DOCUMENT_BYTES = 4 * 2**20
DOCUMENT_DEPTH = 32
DOCUMENT_VALUES = 100_000  # with YAML aliases expanded

EXPRESSION_DEPTH = 100
UNROLLED_SIZE = 2_000_000  # tokens read and operations unrolled, over the whole document
SOURCE_TOKENS = 500_000  # of a PRISM file; the parts of a JANI file
SYNCHRONISATIONS = 4_096  # that `system ... endsystem` makes of one action

STATE_CELLS = 25_000
PARTICLES = 10_000_000
POPULATION_CELLS = 50_000_000  # particles x state size
LEVELS = 10_000
FACTOR = 1_000_000
PATHS = 10
SORT_KEYS = 10
REACH_POINTS = 64  # under importance sampling, where each is compiled into the step
TABLE_ENTRIES = 200_000  # in one column of a learned table
TILTS = 64  # its columns
COMPONENTS = 2_048  # of a learned mixture
COURSES = 128  # of a learned steering
KNOTS = 4_096  # of one course, and its bins of time
STEERING = 8_000_000  # knots x width, over all its courses
WALKED_SIZE = 500_000  # for `nlc`: states x the operations in one

MISTAKES_REPORTED = 20
SWEEP_JOBS = 500
