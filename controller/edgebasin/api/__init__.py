"""The controller's HTTP side: the REST API, its client, the metrics and the dashboard.

Requests arrive on the web server's threads. A route reads its body there, and hands a function to
the controller's loop, where the `*_views` modules turn state into the types of `responses`. The
OpenAPI document is generated from the routes and those types. The dashboard is in `static/`.
"""
