"""What the switches should do, as functions from the network and the plans to rules.

`pipeline` declares the tables and labels. A plan bound to real ports is a `deployment`, which
`slice_rules` compiles. `fast_reroute` adds a detour for each link in use, and `forwarding` carries
the traffic that belongs to no slice. What no rule of a slice takes comes to `strays`, which gives
new clients their rules through `learned_addresses`, and passes on `icmp` errors.
"""
