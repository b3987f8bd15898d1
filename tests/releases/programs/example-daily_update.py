"""Keeps a saved model current. A server on its folder takes up each save."""

import pandas as pd

from pyg_recdcl import Recommender

Recommender(embedding_dim=32, epochs=0, refit=True).fit('demo').save(
    'model', overwrite=True
)

today = pd.DataFrame(
    {
        'customer': ['ann', 'ann', 'C0001'],
        'product': ['Pro Coffee Grinder', 'Pro Coffee Mugs', 'Pro Photo Lens'],
    }
)
rec = Recommender.load('model').update(today)
rec.save('model')
print(rec.recommend('ann', k=3))
