"""Admitting, repairing, changing and retiring slices."""
