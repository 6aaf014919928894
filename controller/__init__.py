"""Edgebasin plans, steers and proves multi-source IoT service chains."""

__version__ = "0.1.0"
