recdcl inspect sales.csv --items products.csv     # are the columns right?
recdcl replay sales.csv --every 1d                # how often to update, and when to train anew
recdcl train sales.csv --items products.csv --horizon 1d --out shop
recdcl report shop                                # does it beat the best-sellers?
recdcl update shop yesterday.csv --items stock.csv --quiet --json >> updates.jsonl
recdcl train all-sales.csv --items products.csv --horizon 1d --out shop --overwrite
