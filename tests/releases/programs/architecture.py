from pyg_recdcl import Recommender, register_model
from pyg_recdcl.nn.models import EmbeddingModel


class Pull(EmbeddingModel):
    def __init__(self, num_users, num_items, embedding_dim=16, strength=1.0):
        super().__init__(num_users, num_items, embedding_dim, num_layers=2)
        self.strength = strength

    def loss_terms(self, graph, pairs):
        user_emb, item_emb = self.encoder.embed(graph, *pairs)
        return {'loss': self.strength * (user_emb - item_emb).square().mean()}


register_model('pull', Pull, lr=0.01)
rec = Recommender('pull', strength=2.0, epochs=1).fit('demo')
