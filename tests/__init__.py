"""A real package, or the stray `tests` that one of Ryu's dependencies installs would win."""
