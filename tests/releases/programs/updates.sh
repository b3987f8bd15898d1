recdcl train sales.csv --horizon 1d --out shop    # once
recdcl update shop yesterday.csv                  # every night
recdcl replay sales.csv --every 1d                # how often is often enough?
