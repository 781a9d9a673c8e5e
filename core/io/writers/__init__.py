"""Writers of clouds, their indexes, and vector and raster results."""

from ...aliases import forwarder

__getattr__ = forwarder(__name__)
