"""How a report words an estimate from the tail estimator."""

from math import floor, log, log10

from fiberwalk._limits import SMALLEST_PVALUE


def estimate_text(pvalue: float, log10_pvalue: float, relative_error: float) -> str:
    """With the digits that the error warrants."""
    digits = max(-floor(log10(relative_error)), 1)
    if pvalue <= SMALLEST_PVALUE:
        return (
            f"p < {SMALLEST_PVALUE:g} (log10 p = {log10_pvalue:,.{digits + 1}f}, "
            f"Monte Carlo standard error {relative_error / log(10):.{digits + 1}f})"
        )
    stderr = relative_error * pvalue
    return f"p = {pvalue:.{digits}e} (Monte Carlo standard error {stderr:.1e})"
