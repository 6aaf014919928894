"""Asking a running controller, for the commands and the testbed."""
