"""The planners' inner loops, which Numba compiles. They allocate nothing and read no clock.

Start with `arrays` for the data and `moves` for the rules; `cost` prices cloudlets, `trees` trees.
The exact search is `label_setting` over `labels`, guided by `lower_bounds`. The local search is
`ruin_and_recreate` with `cheapest_insertion`. `greedy` is the paper's algorithm.

To step through a kernel, set NUMBA_DISABLE_JIT=1.
"""
