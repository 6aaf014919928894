"""Compile the planner's kernels now, unless they are cached. Set-up scripts call this."""

import sys

from edgebasin.planning import api

if __name__ == "__main__" and not api.kernels_compiled():
    print(api.COMPILING_NOTICE, file=sys.stderr)
    api.warm_up()
