"""The Python in the docs, and the examples. They take a minute, so pytest does not find
them by itself: pytest tests/check_examples.py
"""

import runpy
from pathlib import Path

import pytest

from tests.test_docs import EXAMPLE, PAGES_WITH_EXAMPLES, ROOT, text_of


@pytest.mark.parametrize('page', PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.filterwarnings('ignore')  # Lightning and the compiler have many.
def test_the_python_examples_run(page):
    Path('example.py').write_text(
        ''.join(EXAMPLE.findall(text_of(page))), encoding='utf-8'
    )
    assert [name for name in runpy.run_path('example.py') if not name.startswith('_')]


@pytest.mark.parametrize(
    'script', sorted(ROOT.glob('examples/*.py')), ids=lambda s: s.name
)
def test_the_example_scripts_run(script, capsys):
    runpy.run_path(str(script), run_name='__main__')
    assert capsys.readouterr().out
