"""The HTTP side: the REST API, its client, the metrics and the dashboard.

One set of `routes` and one page, in `static/`, serve two backends: the running `controller`, and
the scenario of `edgebasin view`. Each adds a few routes of its own. Requests arrive on the web
server's threads. The controller's backend hands a function to its loop, where the `*_views` modules
turn state into the types of `responses`. The OpenAPI document is generated from the routes and
those types.
"""
