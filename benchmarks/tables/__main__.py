from pathlib import Path

from benchmarks.tables import with_tables

ROOT = Path(__file__).parents[2]

for page in [
    ROOT / 'README.md',
    ROOT / 'benchmarks/README.md',
    *ROOT.glob('docs/*.md'),
]:
    page.write_text(with_tables(page.read_text(encoding='utf-8')), encoding='utf-8')
