import json
import re
import runpy
from pathlib import Path

import pytest
from PIL import Image

from benchmarks.pictures import PICTURES, curves
from benchmarks.tables import with_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
EXAMPLE = re.compile(r'^```python\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding='utf-8')


PAGES_WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(text_of(page))]


@pytest.mark.parametrize('page', PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.filterwarnings('ignore')  # Lightning and the compiler have many.
def test_the_python_examples_run(page):
    Path('example.py').write_text(
        ''.join(EXAMPLE.findall(text_of(page))), encoding='utf-8'
    )
    assert [name for name in runpy.run_path('example.py') if not name.startswith('_')]


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r'\]\((?!https:)([^)#]+)', text_of(page))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_the_tables_agree_with_the_records(page):
    """python -m benchmarks.tables mends a failure."""
    assert text_of(page) == with_tables(text_of(page))


@pytest.mark.parametrize('picture', PICTURES)
def test_the_pictures_agree_with_the_records(picture):
    """python -m benchmarks.pictures mends a failure."""
    with Image.open(ROOT / 'docs' / picture) as image:
        assert json.loads(image.info['Description']) == curves(picture)


@pytest.mark.parametrize(
    'script', sorted(ROOT.glob('examples/*.py')), ids=lambda s: s.name
)
def test_the_example_scripts_run(script, capsys):
    runpy.run_path(str(script), run_name='__main__')
    assert capsys.readouterr().out
