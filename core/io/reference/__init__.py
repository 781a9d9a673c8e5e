"""The reference file (.lcref): an earlier survey, prepared once."""

from ...aliases import forwarder

__getattr__ = forwarder(__name__)
