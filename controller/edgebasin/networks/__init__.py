"""Network file readers and generators."""
