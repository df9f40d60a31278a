"""Run the pytest-benchmark cases, and turn their times into rates and ratios."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ..shared.report import report
from ..shared.settings import Settings


def run(settings: Settings) -> None:
    cases = Path(__file__).with_name("throughput_cases.py")
    limits = [f"--benchmark-max-time={0.001 if settings.quick else 0.05}", "--benchmark-quiet"]
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch, "throughput.json")
        subprocess.run(
            [sys.executable, "-m", "pytest", "-q", cases, f"--benchmark-json={results}", *limits],
            env=os.environ | {"SSFAST_BENCH_QUICK": "1" if settings.quick else ""},
            stdout=sys.stderr,
            check=True,
        )
        timings = json.loads(results.read_text())["benchmarks"]
    rates = {}
    for case in timings:
        key = tuple(map(case["params"].get, ("L", "K", "M", "dtype", "method", "workers")))
        rates[key] = case["extra_info"]["blocks"] / case["stats"]["min"]
    rows = [
        {
            "L x K": f"{L} x {K}",
            "M": M,
            "dtype": dtype,
            "method": method,
            "M blocks/s": rate / 1e6,
            "M bits/s": K * rate / 1e6,
            "x reference": rate / rates[L, K, M, dtype, method, 0],
            "reads of Y": rates[L, K, M, dtype, None, None] / rate,
            "two workers / one": rates[L, K, M, dtype, method, 2] / rate,
        }
        for (L, K, M, dtype, method, workers), rate in rates.items()
        if workers == 1
    ]
    report(settings.out, "throughput", "Throughput on one worker, factoring included", rows)
