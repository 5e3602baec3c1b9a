"""Speed and memory, as ratios within one run. See docs/performance.md."""

import pepm  # noqa: F401  Before NumPy, so that the baselines get the same BLAS kernels.
