import pandas as pd
from pyg_recdcl import Recommender

customers = pd.DataFrame({'user': [f'c{n}' for n in range(41)]})
customers['country'] = ['France', 'Japan'] * 20 + ['Japan']
goods = {'France': ['brie', 'cider', 'soap'], 'Japan': ['miso', 'sencha', 'soap']}
orders = customers[:40].assign(item=customers['country'].map(goods)).explode('item')

rec = Recommender(epochs=0, verbose=False).fit(orders, users=customers)
print(rec.recommend(profile={'country': 'France'}, k=3))
print(rec.recommend('c40', k=3))  # Only the table has this customer.
