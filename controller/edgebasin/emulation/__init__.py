"""Running a scenario on Mininet and Open vSwitch, and judging it by its packets.

`preflight` checks that the machine can carry it. Inside a `sandbox` of private namespaces, a `lab`
starts the switches, hosts and a real controller. A `measurement` then runs the `traffic`, reads the
switches' counters itself, and makes the `report`. `session` does all of that in order.
`launch` starts it for a `request`, which comes from the command or `from_python`.
"""
