"""The problem, a plan, and the rules and costs that connect them.

A `problem.Scenario` is a network, network functions and applications. A `plans.Plan` gives each
application a tree of steps or a rejection. `cost` prices a plan and `validation` checks it, with no
code from any planner. A `ledger.Ledger` adds up the slices that are running. All are immutable
values and pure functions, which every other package uses.
"""
