"""Compile the planner's kernels now, unless they are cached. Set-up scripts call this."""

import sys

from edgebasin.provisioning import planning

if __name__ == "__main__" and not planning.kernels_compiled():
    print(planning.COMPILING_NOTICE, file=sys.stderr)
    planning.warm_up()
