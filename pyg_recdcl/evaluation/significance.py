import numpy as np
from scipy import stats


def paired_p_value(one: np.ndarray, other: np.ndarray) -> float:
    """The two-sided p-value of a paired t-test, or NaN if the differences do not
    vary, and so give no scale to judge them by."""
    differences = np.asarray(one, dtype=float) - np.asarray(other, dtype=float)
    if differences.size < 2 or np.ptp(differences) < 1e-12:
        return np.nan
    return float(stats.ttest_rel(one, other).pvalue)


def mean_with_margin(values: np.ndarray) -> list[float]:
    """The mean of shares, and half the width of its 95% confidence interval."""
    if len(values) < 2:
        return [float(values.mean()), 1.0]
    error = values.std(ddof=1) / len(values) ** 0.5
    return [float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * error)]
