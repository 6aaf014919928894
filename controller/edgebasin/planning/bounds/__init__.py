"""Proven lower bounds on the cost of one application's slice."""
