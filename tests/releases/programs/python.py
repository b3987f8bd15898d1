import pandas as pd
from pyg_recdcl import Recommender
from pyg_recdcl.datasets import Demo

frame = Demo().table.to_frame()
rec = Recommender(embedding_dim=32, epochs=1).fit(frame)
rec.report_['test']['recall@20']

rec.recommend('C0001', k=5, deny=['Pro Photo Lens'])
rec.recommend(['C0001', 'stranger'], on_unknown='popular')
rec.update(pd.DataFrame({'user': ['ann'], 'item': ['Pro Coffee Mugs']}))
rec.export('vectors')

from pyg_recdcl import RecDCL, RecDCLLoss, Trainer
from pyg_recdcl.data import KCore, PerUserSplit
from pyg_recdcl.evaluation import evaluate

train, valid, test = PerUserSplit()(KCore(5)(Demo()[0]))
num_users, num_items = train['user'].num_nodes, train['item'].num_nodes
model = RecDCL(num_users, num_items, embedding_dim=32)
history = Trainer(epochs=2).fit(model, train, valid)     # a DataFrame
evaluate(model, test)

edge_index = train['user', 'rates', 'item'].edge_index
user_emb, item_emb = model.get_embedding(edge_index)     # or any encoder's output
head = RecDCLLoss(32, num_users, num_items).to(model.device)  # it has parameters
users, items = edge_index[:, :256]
loss = head(user_emb[users], item_emb[items], users, items)

from pyg_recdcl import evaluation, experiments

evaluation.ranking_metrics(model, test)        # precision, hit rate, MRR, MAP, coverage, ...
evaluation.accuracy_by_popularity(model, test)
evaluation.accuracy_by_activity(model, test)
evaluation.embedding_entropy(item_emb)
evaluation.alignment_and_uniformity(user_emb, item_emb, edge_index)
experiments.plot_cross_correlation(evaluation.cross_correlation(user_emb, item_emb, edge_index))
experiments.plot_learning_curves(history)
experiments.plot_two_points()                  # the paper's first figure

table = experiments.compare(frame, ['pop', 'ease'], seeds=[0, 1])
print(experiments.format_table(table))
trials = experiments.tune(frame, {'regularization': [10, 100]}, model='ease')
experiments.plot_sensitivity(trials)
