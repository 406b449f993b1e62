"""The version of this source, whatever is installed beside it."""

__version__ = "2.0.0"
