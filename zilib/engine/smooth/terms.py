"""The earlier place of `Smooth`."""

from zilib.engine.penalties import Smooth

__all__ = ["Smooth"]
