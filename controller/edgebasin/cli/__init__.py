"""The `edgebasin` command."""
