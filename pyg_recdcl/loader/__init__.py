"""Mini-batches of interactions, without compiled extensions."""

from pyg_recdcl.loader.interaction_loader import InteractionLoader

__all__ = ['InteractionLoader']
