from pyg_recdcl.data import AmountWeight, RecencyWeight, to_graph
from pyg_recdcl.datasets import Demo

data = Demo()[0]                                   # or to_graph(read_interactions(...))
edges = data['user', 'rates', 'item']
edges.time, edges.last_time, edges['count']        # and amount, if the table has any
data = RecencyWeight(half_life=90 * 86400)(data)   # sets edge_weight, like AmountWeight
