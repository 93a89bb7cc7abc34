"""`python -m benchmarks [NAME ...]` prints the table of docs/performance.md."""

import compileall
import sys
import tempfile
from pathlib import Path

from benchmarks import common, pipeline
from benchmarks.estimators import estimators
from benchmarks.reading import reading
from benchmarks.scale import long_history

ON_REAL_DATA = [
    pipeline.kernel,
    pipeline.backfill,
    pipeline.daily_runs,
    pipeline.components,
    pipeline.paper,
]

# An installed package has its bytecode; a checkout may not.
for folder in ("pipeline", "flows"):
    compileall.compile_dir(common.ROOT / folder, quiet=1)

print("| Work | Measured | Target | Met |\n|---|---|---|---|")
for benchmark in (*ON_REAL_DATA, pipeline.scale, long_history, reading, estimators):
    if sys.argv[1:] and benchmark.__name__ not in sys.argv[1:]:
        continue
    if benchmark in ON_REAL_DATA and not common.PRICES.exists():
        print(f"Skipped {benchmark.__name__}: {common.DATA} is absent.", file=sys.stderr)
        continue
    with tempfile.TemporaryDirectory(prefix="sector-xi-bench-") as scratch:
        benchmark(Path(scratch))
