"""Running a scenario on Mininet and Open vSwitch.

`launch` takes the options of the command or `from_python`, and `preflight` checks that the machine
can carry the scenario. A `session` then builds the `network`, injects the `faults`, and has the
testbed judge the run.
"""
