"""The web server, and the routes that every backend has."""
