"""The HTTP side: the REST API, its client, the metrics and the dashboard.

The `contract` says what requests and answers hold. The `server` has one set of routes and one page,
in `static/`, for two backends: the running controller, in `live`, and the scenario of
`edgebasin view`. Each adds a few routes of its own. The commands use the `client`.
"""
