import json
import re
from pathlib import Path

import pytest
from PIL import Image

from benchmarks.pictures import PICTURES, curves
from benchmarks.records import RECORDS
from benchmarks.tables import with_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
PAGES += [ROOT / 'benchmarks' / 'README.md']
NOTEBOOKS = sorted(ROOT.glob('notebooks/*.ipynb'))
TABLE = re.compile(r'<!-- table: .*?<!-- end -->', re.DOTALL)
EXAMPLE = re.compile(r'^```python\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding='utf-8')


def cells_of(notebook, kind):
    cells = json.loads(text_of(notebook))['cells']
    return [cell for cell in cells if cell['cell_type'] == kind]


def prose_of(page):
    if page.suffix == '.md':
        return text_of(page)
    return '\n'.join(''.join(cell['source']) for cell in cells_of(page, 'markdown'))


PAGES_WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(text_of(page))]


def anchors_of(page):
    prose = re.sub(r'^```.*?^```', '', prose_of(page), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r'^#{1,4} (.*)', prose, re.MULTILINE)
    return [re.sub(r'[^\w -]', '', text.lower()).replace(' ', '-') for text in headings]


@pytest.mark.parametrize('page', PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_to_one_place(page):
    broken = []
    for link in re.findall(r'\]\((?!https:)([^)]+)\)', prose_of(page)):
        path, _, anchor = link.partition('#')
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchors_of(target).count(anchor) != 1):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_the_tables_agree_with_the_records(page):
    """python -m benchmarks.tables mends a failure."""
    assert text_of(page) == with_tables(text_of(page))


def test_every_record_is_published(monkeypatch):
    read, read_text = set(), Path.read_text

    def noting(path, **options):
        read.add(path)
        return read_text(path, **options)

    monkeypatch.setattr(Path, 'read_text', noting)
    for page in PAGES:
        with_tables(text_of(page))
    assert set(RECORDS.iterdir()) - read == set()


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_results_stand_only_in_generated_tables_and_no_commit_is_named(page):
    prose = TABLE.sub('', text_of(page))
    assert re.findall(r'\d+\.\d\d / \d+\.\d\d', prose) == []
    assert re.findall(r'\b(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{7}\b', prose) == []


@pytest.mark.parametrize('notebook', NOTEBOOKS, ids=lambda path: path.name)
def test_a_tutorial_is_saved_with_clean_outputs(notebook):
    """The site shows them as they are. A warning would hold the author's paths."""
    code = cells_of(notebook, 'code')
    assert [cell['execution_count'] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell['outputs']]
    assert [o for o in outputs if o.get('name') == 'stderr' or 'traceback' in o] == []


@pytest.mark.parametrize('picture', PICTURES)
def test_the_pictures_agree_with_the_records(picture):
    """python -m benchmarks.pictures mends a failure."""
    with Image.open(ROOT / 'docs' / picture) as image:
        assert json.loads(image.info['Description']) == curves(picture)
