"""Judging a running network by its packets, whether `emulate` built it or the user did."""
