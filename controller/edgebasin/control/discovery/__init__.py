"""Learning switches, links, hosts and cloudlets from the network itself.

`liveness` sends signed probes and notices silence, and `agents` hears the cloudlets' signed
reports. Both write to `topology`, which remembers failed parts too. A `view` is its working part
at one moment, which is all that planning and steering see.
"""
