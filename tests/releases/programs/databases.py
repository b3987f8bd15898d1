import pandas as pd

from pyg_recdcl.io import read_interactions

orders = pd.DataFrame({'id': [1, 2], 'customer': ['ann', 'bob']})
lines = pd.DataFrame({'order_id': [1, 1, 2], 'sku': ['tea', 'jam', 'tea']})
table = read_interactions(lines, join=orders)
assert table.report.details['joined on'] == 'order_id=id'

from pyg_recdcl.io import write_table

write_table(table.to_frame(), 'sqlite:///shop.db#pairs')
assert len(read_interactions('sqlite:///shop.db#pairs')) == 3
