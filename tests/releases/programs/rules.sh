recdcl rules shop --hide POSTAGE --where in_stock=true    # for every list
recdcl recommend shop --user ann --max-per brand=2        # for one request
