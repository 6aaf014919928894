"""The running controller as a backend.

Requests arrive on the web server's threads. The `controller` hands a function to its loop, where
the `*_views` modules turn state into answers.
"""
