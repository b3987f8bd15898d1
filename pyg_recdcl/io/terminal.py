"""Has moved to pyg_recdcl._messages."""

from pyg_recdcl._messages import WARNING

__all__ = ['WARNING']
