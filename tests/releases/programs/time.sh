recdcl train invoices.csv --out model              # items that are new to each customer
recdcl train invoices.csv --out again --repeats    # also what they buy again
recdcl recommend model --all --output lists.csv
recdcl train sequences.txt --out next --split last           # a line is "user item item ..."
recdcl train baskets.json --out basket --split last --repeats  # {"ann": [["tea", "milk"], ["tea"]]}
