"""Sweeps over networks, parameters and algorithms, and their figures."""
