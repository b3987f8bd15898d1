import json
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pyg_recdcl._messages import printable
from pyg_recdcl.errors import InputError, MissingExtraError
from pyg_recdcl.io import read_interactions, write_table

IDS = ['007', '=1+1', '@me', '-5', 'a,"b"', '東京']
FRAME = pd.DataFrame({'user': 2**60 + 1, 'item': IDS, 'score': -0.5})


@pytest.mark.parametrize('ending', ['csv', 'tsv', 'jsonl', 'json', 'parquet', 'xlsx'])
def test_ids_survive_every_format(ending):
    write_table([FRAME[:2], FRAME[2:]], f'out.{ending}', guard_formulas=False)
    table = read_interactions(f'out.{ending}')
    assert table.items.tolist() == IDS
    assert list(map(str, table.users)) == [str(2**60 + 1)]


def test_a_spreadsheet_runs_no_id():
    notes = write_table(FRAME, 'out.csv')
    assert '2 id(s)' in notes[0]
    assert pd.read_csv('out.csv')['item'].tolist()[:4] == ['007', "'=1+1", "'@me", '-5']
    write_table(FRAME, 'out.xlsx')
    rows = openpyxl.load_workbook('out.xlsx').active.iter_rows(min_row=2, max_col=2)
    assert {cell.data_type for row in rows for cell in row} == {'s'}
    write_table(FRAME, 'out.json')
    assert json.loads(Path('out.json').read_text())[1]['item'] == '=1+1'


def test_a_failed_write_leaves_the_old_file():
    def frames():
        yield FRAME
        raise KeyboardInterrupt

    Path('out.csv').write_text('old')
    with pytest.raises(KeyboardInterrupt):
        write_table(frames(), 'out.csv', overwrite=True)
    assert [file.read_text() for file in Path().iterdir()] == ['old']
    with pytest.raises(InputError, match='End it in'):
        write_table(FRAME, 'out.doc')


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, 'openpyxl', None)
    with pytest.raises(MissingExtraError, match=r'\[excel\]'):
        write_table(FRAME, 'out.xlsx')


def test_control_characters_are_escaped():
    assert printable('é\x1b[2J\n\u202e') == 'é\\x1b[2J\\n\\u202e'
