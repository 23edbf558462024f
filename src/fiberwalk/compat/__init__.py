"""SciPy's contingency table functions, with their Monte Carlo work done by fiberwalk.

Replace `from scipy.stats import ...` with `from fiberwalk.compat import ...`. Signatures, defaults
and results are SciPy's. A seed gives other draws than in SciPy, from the same distribution.
"""

from fiberwalk.compat._independence import chi2_contingency, fisher_exact
from fiberwalk.compat._random_table import random_table

__all__ = ["chi2_contingency", "fisher_exact", "random_table"]
