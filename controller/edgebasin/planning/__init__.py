"""From a scenario to a validated plan. Nothing here knows of Ryu or Mininet.

`api.plan` finds an algorithm by name (`algorithms`, `plugins`), runs it, and has the model check
and price its answer. Ours are in `auto` and `paper`. They turn the scenario into arrays
(`instance`) and decide in Python what to try, while the inner loops run in `kernels`, which `jit`
compiles. `rerouting` plans a running slice again around its functions. docs/algorithms.md has a
glossary.
"""
