from pyg_recdcl.training import using_threads

with using_threads():
    ...
