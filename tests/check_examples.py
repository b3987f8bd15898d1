"""The Python and the commands in the docs, and the examples. They take minutes, so
pytest does not find them by itself: pytest tests/check_examples.py
"""

import re
import runpy
from pathlib import Path

import pytest

from tests.shell import run_commands
from tests.test_docs import EXAMPLE, PAGES, PAGES_WITH_EXAMPLES, ROOT, text_of

# Blocks that are fenced as sh install something, or need another machine or hours.
COMMANDS = re.compile(r'^```bash\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize('page', PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.filterwarnings('ignore')  # Lightning and the compiler have many.
def test_the_python_examples_run(page):
    Path('example.py').write_text(
        ''.join(EXAMPLE.findall(text_of(page))), encoding='utf-8'
    )
    assert [name for name in runpy.run_path('example.py') if not name.startswith('_')]


@pytest.mark.parametrize(
    'page', [p for p in PAGES if COMMANDS.search(text_of(p))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings('ignore')
def test_the_commands_run(page, recdcl):
    lines = ''.join(COMMANDS.findall(text_of(page))).splitlines()
    run_commands(list(filter(None, lines)), recdcl)


@pytest.mark.parametrize(
    'script', sorted(ROOT.glob('examples/*.py')), ids=lambda s: s.name
)
def test_the_example_scripts_run(script, capsys):
    runpy.run_path(str(script), run_name='__main__')
    assert capsys.readouterr().out
