"""The planners' inner loops, which Numba compiles. They allocate nothing and read no clock.

Start with `arrays` for the data and `moves` for the rules; `cost` prices cloudlets, `trees` trees,
and `limits` has deadlines and link capacity.
The exact search is `label_setting` over `labels`, guided by `lower_bounds`, which `average_bound`
tightens for avg. The local search is `ruin_and_recreate` with `cheapest_insertion`.
`greedy` is the paper's algorithm.

To step through a kernel, set NUMBA_DISABLE_JIT=1.
"""
