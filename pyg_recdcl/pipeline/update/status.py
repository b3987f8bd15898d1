from pyg_recdcl.pipeline.status import Status, status_of

__all__ = ['Status', 'status_of']
