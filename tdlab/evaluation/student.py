"""Quantiles of Student's t distribution. Importing SciPy's would add a tenth to a short run."""

import math
from functools import cache

import numpy as np


@cache
def t_quantile(freedom: int, error_rate: float) -> float:
    """The t that |T| exceeds with that probability, for whole degrees of freedom.

    With t = √freedom · tan θ, P(|T| < t) is a finite sum of powers of cos θ (Abramowitz and Stegun, 26.7.3 and 26.7.4).
    It is concave in θ, so Newton's method rises from 0 to the answer without passing it.
    """
    powers = np.arange(freedom % 2, freedom - 1, 2)
    weights = np.cumprod(np.where(powers > 1, 1 - 1 / np.maximum(powers, 1), 1))
    density = 2 * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    angle, step = 0.0, math.inf
    while step > 1e-10 * angle:
        log_cosine = math.log1p(-2 * math.sin(angle / 2) ** 2)
        within = math.sin(angle) * float((weights * np.exp(powers * log_cosine)).sum())
        within = (angle + within) * 2 / math.pi if freedom % 2 else within
        step = (1 - error_rate - within) / (density * math.exp((freedom - 1) * log_cosine))
        angle += step
    return math.sqrt(freedom) * math.tan(angle)
