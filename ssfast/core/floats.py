"""Run under NumPy's usual handling of floating-point errors, whatever the caller has set."""

import numpy as np

# A decorator. Underflow to zero is part of many formulas here, and must not raise.
with_usual_errstate = np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")
