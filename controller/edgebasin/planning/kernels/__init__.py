"""The planners' inner loops, compiled by Numba. They work on the arrays of `layout`."""
