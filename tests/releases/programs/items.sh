recdcl train orders.csv --items products.csv --out model
recdcl update model --items new_products.csv     # a title is enough; nothing is trained
recdcl train orders.csv --items products.csv --split items   # how well do new items do?
