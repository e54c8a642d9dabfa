"""Other packages' quantile regressions. Each takes X, y and taus, and gives columns x taus and its seconds."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
R_PATIENCE = 40  # seconds

R_SCRIPT = """
a <- commandArgs(TRUE); m <- as.integer(a[2]); method <- a[3]; taus <- as.numeric(a[-(1:3)])
if (!requireNamespace("quantreg", quietly = TRUE)) quit(status = 3)
A <- matrix(readBin(a[1], "double", file.size(a[1]) / 8), ncol = m + 1, byrow = TRUE)
X <- A[, 1:m]; y <- A[, m + 1]; set.seed(1)
seconds <- system.time(b <- if (method == "pfnb") quantreg::rq.fit.pfnb(X, y, taus)$coefficients else
  sapply(taus, function(tau) quantreg::rq.fit(X, y, tau, method = method)$coefficients))[3]
writeBin(c(seconds, b), paste0(a[1], ".out"))
"""
R_SPARSE = """
a <- commandArgs(TRUE); taus <- as.numeric(a[-(1:3)])
if (!requireNamespace("quantreg", quietly = TRUE)) quit(status = 3)
suppressMessages(library(SparseM))
A <- readBin(a[1], "double", file.size(a[1]) / 8); n <- A[1]; k <- A[2]; m <- as.integer(a[2])
X <- new("matrix.csr", ra = A[2 + 1:k], ja = as.integer(A[2 + k + 1:k]), ia = as.integer(A[2 + 2 * k + 1:(n + 1)]),
  dimension = as.integer(c(n, m))); y <- tail(A, n)
room <- list(tmpmax = 100 * m + 1e5, nnzlmax = 4 * k + 1e5, nsubmax = 4 * k + 1e5)
fit <- function(tau) quantreg::rq.fit.sfn(X, y, tau, control = room)$coefficients
seconds <- system.time(b <- sapply(taus, fit))[3]
writeBin(c(seconds, b), paste0(a[1], ".out"))
"""


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        return work(), time.perf_counter() - start


def r_quantreg(X: Any, y: Array, taus: Array, method: str, patience: float = R_PATIENCE) -> tuple[Array, float]:
    """R's own clock times the fit alone. For "sfn", X may be sparse."""
    if not shutil.which("Rscript"):
        raise ImportError("R")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data"
        if method == "sfn":
            (X := sparse.csr_array(X)).sort_indices()
            np.r_[len(y), X.nnz, X.data, X.indices + 1, X.indptr + 1, y].tofile(file)
        else:
            np.column_stack([X, y]).tofile(file)
        script = R_SPARSE if method == "sfn" else R_SCRIPT
        command = ["Rscript", "-e", script, str(file), str(X.shape[1]), method, *map(str, taus)]
        run = subprocess.run(command, capture_output=True, text=True, timeout=patience)
        if run.returncode:
            raise ImportError("quantreg") if run.returncode == 3 else RuntimeError(run.stderr.strip()[:80])
        out = np.fromfile(f"{file}.out")
    return out[1:].reshape(len(taus), -1).T, out[0]


def statsmodels(X: Array, y: Array, taus: Array) -> tuple[Array, float]:
    from statsmodels.regression.quantile_regression import QuantReg

    return timed(lambda: np.column_stack([QuantReg(y, X).fit(tau).params for tau in taus]))


def scikit_learn(X: Array, y: Array, taus: Array) -> tuple[Array, float]:
    from sklearn.linear_model import QuantileRegressor

    models = [QuantileRegressor(quantile=tau, alpha=0, fit_intercept=False, solver="highs-ipm") for tau in taus]
    return timed(lambda: np.column_stack([model.fit(X, y).coef_ for model in models]))


def pyfixest(X: Array, y: Array, taus: Array) -> tuple[Array, float]:
    """It has no way to skip its standard errors, so they are the cheapest kind."""
    import pyfixest as pf

    names = [f"x{j}" for j in range(X.shape[1])]
    data, formula = pd.DataFrame(X, columns=names).assign(y=y), f"y ~ -1 + {' + '.join(names)}"
    fits, seconds = timed(lambda: pf.quantreg(formula, data, quantile=taus.tolist(), vcov="iid", method="pfn", seed=1))
    return np.column_stack([fit.coef()[names] for fit in fits.to_list()]), seconds


def pinball(X: Array, y: Array, taus: Array) -> tuple[Array, float]:
    from pinball import QuantileRegressor

    models = [QuantileRegressor(tau, method="pfn", fit_intercept=False) for tau in taus]
    return timed(lambda: np.column_stack([np.ravel(model.fit(X, y).coef_) for model in models]))
