"""What runs on hosts. It needs only the standard library.

A cloudlet is a host that runs VNFs. Its `agent` reports to the controller over a signed
`control_channel`, and gets back all the stages that it should run; a stage is one function or
aggregator of one slice. The `supervisor` makes the processes match. In a transparent slice, each
instance runs in a network namespace of its own, which a `patch_panel` joins to the host's cable.
`source` and `sink` are the two ends of a test stream, and `readings` is what they exchange.
"""
