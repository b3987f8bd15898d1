from pyg_recdcl import Recommender
from pyg_recdcl.reporting import report

page = report(Recommender(epochs=0, embedding_dim=32).fit('demo'))
page.verdict
page.save('report.html')
