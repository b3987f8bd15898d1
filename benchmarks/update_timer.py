"""Runs `recdcl update FOLDER FILE` for each file, and prints the CPU seconds of the
imports, of each command, and of `Recommender.update` within it. It is a script, so that
benchmarks.update can run it on any version of the package."""

import json
import sys
import time

from pyg_recdcl import Recommender
from pyg_recdcl.cli import main as recdcl


def main(folder: str, *files: str) -> None:
    found = {'start': time.process_time(), 'python': [], 'command': []}
    update = Recommender.update

    def timed_update(*args, **kwargs):
        started = time.process_time()
        result = update(*args, **kwargs)
        found['python'].append(time.process_time() - started)
        return result

    Recommender.update = timed_update
    for file in files:
        started = time.process_time()
        try:
            recdcl(['update', folder, file, '--quiet'])
        except SystemExit as end:
            if end.code:
                raise
        found['command'].append(time.process_time() - started)
    updates = Recommender.load(folder).report_['updates']
    found['full_solves'] = sum(update.get('is_full', False) for update in updates)
    print(json.dumps(found))


if __name__ == '__main__':
    main(*sys.argv[1:])
