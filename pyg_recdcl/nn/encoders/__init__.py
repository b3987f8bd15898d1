"""Encoders turn a graph into one vector for each user and item."""

from pyg_recdcl.nn.encoders.lightgcn import LightGCNEncoder

__all__ = ['LightGCNEncoder']
