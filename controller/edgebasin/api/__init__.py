"""The REST API, its client, the metrics and the dashboard."""
