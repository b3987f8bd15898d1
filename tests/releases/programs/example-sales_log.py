"""From a log with dates and a product table to lists, reasons and a report."""

from pyg_recdcl import Recommender
from pyg_recdcl.reporting import report

# Your data: fit('sales.csv', items='products.csv')
rec = Recommender(split='time', embedding_dim=32, epochs=1).fit(
    'demo', items='metadata'
)

offers = rec.recommend('C0001', k=5, max_per={'hobby': 3})
print(offers)
print(rec.explain('C0001', offers['item'][0]).head())

page = report(rec)
page.save('report.html')
print(page.verdict)
