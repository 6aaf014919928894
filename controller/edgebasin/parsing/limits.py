"""How large an input may be. Anything beyond is refused before work is spent on it."""

MAX_FILE_BYTES = 32 * 2**20  # of a file, and of what a compressed one expands to
MAX_DEPTH = 32  # of nested lists, mappings or elements
MAX_VALUES = 2_000_000  # in one YAML document, with each alias counted as all that it stands for
MAX_NODES = 50_000
MAX_LINKS = 200_000
MAX_SITES = 20_000  # to link by distance, which compares every pair
MAX_GRAPH6 = 250_000  # characters, each of which may stand for six links
MAX_READINGS = 100_000  # rows of a recording; any further ones are left out
MAX_FUNCTIONS = 10_000
MAX_APPLICATIONS = 50_000
MAX_SOURCES = 10_000  # of one application
MAX_CHAIN = 64
MAX_INSTANCES = 10_000  # of one function, for one application
MAX_OPTIONS = 100  # of one function
MAX_TAGS = 100  # of one node or function
MAX_RESOURCES = 32  # kinds on one node, and among all functions
MAX_NAME = 200  # characters
MAX_TEXT = 4096  # characters of a path, an option or a word of a command
MAX_NUMBER = 1e12
MAX_NUMBER_IN_CODE = 1e30  # so that no product of three numbers overflows
MIN_POSITIVE = 1e-6  # the least rate, throughput or scale
MAX_PROBLEMS = 100  # reported at once

TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
