"""What every part of the controller shares: its one thread, its log and its timings.

Handlers and API requests post work to the `loop`, so the state needs no locks.
"""
