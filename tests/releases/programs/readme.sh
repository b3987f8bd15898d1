recdcl train demo --out model            # demo is a synthetic shop; give your own file in its place
recdcl inspect sales.csv                 # how the file is read
recdcl train sales.csv --items products.csv --out shop   # the product table is optional
recdcl report shop                       # one page: does it beat your best-sellers?
recdcl recommend shop --all --output lists.csv
recdcl rules shop --hide POSTAGE --where in_stock=true
recdcl update shop yesterday.csv         # every night
