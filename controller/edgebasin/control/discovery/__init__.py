"""Learning switches, links, hosts and cloudlets from the network itself."""
