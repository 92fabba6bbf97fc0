"""The seeded validation study: python -m tests.validation [NAME ...]

It prints the tables of docs/validation.md, and fails if any figure misses its bound.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from livetomo.core.cores import core_count
from tests.validation.judging import misses
from tests.validation.tables import TABLES

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"No table {', '.join(unknown)}. Choose from: {', '.join(TABLES)}.")
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as executor:
        for name in sys.argv[1:] or TABLES:
            rows, first_seed = TABLES[name]
            seeds = count(first_seed, 2)
            for line in rows(lambda *call, s=seeds: executor.submit(*call, next(s))):
                print(line, flush=True)
    sys.exit(f"Missed: {', '.join(misses)}" if misses else 0)
