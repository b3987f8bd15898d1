from pyg_recdcl.cli import main

main()
