"""Models that are solved in closed form, our two-stage models, and the registry."""

from pyg_recdcl.models.registry import register_model

__all__ = ['register_model']
