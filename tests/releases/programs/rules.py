from pyg_recdcl import Recommender

rec = Recommender(embedding_dim=32, epochs=0).fit('demo', items='metadata')
rec.set_rules(deny=['Pro Photo Lens'], max_per={'hobby': 4}).save('shop')
