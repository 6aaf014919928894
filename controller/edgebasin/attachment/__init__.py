"""Making cloudlets of the hosts of a Mininet that the user started.

Mininet has no interface for other processes, so `mininets` finds its hosts by their shells in
/proc. `agents` starts an agent on each, with a key made for that host's name, and keeps a record
from which to stop it. `joining` is the whole of `edgebasin attach`: it returns once the controller
has the hosts, or says why it has not.
"""
