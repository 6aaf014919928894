"""The planners of Li et al., "Service Provisioning for Multi-source IoT Applications".

`heuristic` is Algorithms 1 to 4, which grow a tree greedily, one source at a time. `baselines` has
the two planners that the paper compares them with. None proves a bound. docs/algorithms.md says how
each point that the paper leaves open is read.
"""
