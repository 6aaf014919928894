"""Building the network: a `lab` starts a `blueprint`'s switches and hosts inside a `sandbox`."""
