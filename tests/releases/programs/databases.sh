recdcl train order_lines.csv --join orders.csv --out shop
recdcl update shop new_lines.csv --join new_orders.csv
recdcl train "$db#order_lines" --join orders --items "$db#products" --users "$db#customers" --out shop
recdcl update shop "$db" --query "SELECT * FROM sales WHERE sold_at >= current_date - 1"
recdcl recommend shop --all --output "$db#recommendations"
