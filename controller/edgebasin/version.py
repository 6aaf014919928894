"""The version, apart from the package's own module, which stands above all the others."""

__version__ = "0.3.0"
