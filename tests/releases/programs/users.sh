recdcl train orders.csv --users customers.csv --out model
recdcl train invoices.csv --user-features Country --out model   # a column of the log
recdcl recommend model --profile country=France
recdcl update model --users new_customers.csv                   # nothing is trained
