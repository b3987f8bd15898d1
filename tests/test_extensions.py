import subprocess
import sys
from pathlib import Path


def test_broken_compiled_extensions_do_no_harm(frame):
    for name in ('pyg_lib', 'torch_sparse', 'torch_scatter'):
        Path(f'{name}.py').write_text('raise OSError("undefined symbol")')
    frame.to_csv('shop.csv')
    command = [sys.executable, '-m', 'pyg_recdcl', 'train', 'shop.csv', '--epochs', '1']
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0
    assert 'undefined symbol' in result.stderr
    assert 'recall@20' in result.stdout
