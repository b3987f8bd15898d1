from pyg_recdcl.pipeline.forgetting import Forgotten

__all__ = ['Forgotten']
