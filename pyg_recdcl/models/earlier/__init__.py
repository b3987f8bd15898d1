"""The default and the hybrid of earlier releases. Only stored models, resumed runs
and a few released flags still need them."""
