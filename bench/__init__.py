"""Benchmarks and experiments. Run `python -m bench --help` from the top of the checkout."""

import os

# Every comparison is on one thread unless it says otherwise. These act when NumPy is first loaded.
# OMP_NUM_THREADS is left alone, since it would limit the workers of ssfast too.
for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
