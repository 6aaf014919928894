"""Where networks come from: files (`readers`), `generators` and `topohub`.

Each gives a `PartialNetwork`, which holds only the values that its origin states. Filling it draws
the missing capacities and prices from seeded ranges, and gives the model's `Network`. `sites` links
nodes that have only coordinates, and `positions` lays a network out for pictures.
"""
