import pandas as pd
from pyg_recdcl import Recommender

rec = Recommender(embedding_dim=32, epochs=0).fit('demo', items='metadata')

rec.predict('C0001', ['Pro Photo Lens', 'Pro Coffee Mugs'])        # user, item, score
rec.recommend(candidates={'C0001': ['Pro Photo Lens', 'Pro Coffee Mugs']})
rec.recommend('C0001', where='hobby!=coffee', max_per={'hobby': 2}, popularity=-0.5)
rec.recommend('C0001', events=['Pro Coffee Grinder'])              # bought a moment ago
rec.recommend_from_items(
    pd.DataFrame({'user': ['ann', 'bo'], 'item': ['Pro Photo Lens', None]})
)
