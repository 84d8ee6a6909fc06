"""The reward a step of a task that never ends, from stretches of play."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.evaluation.student import t_quantile

_LEAST_STEPS_FOR_WARM_UP = 1_000  # a shorter stretch may be one day or week, of which no part is typical
_BLOCKS = 200  # into which a stretch is cut, to find the end of its warm-up
_BATCHES = 10  # of a single stretch


def gain_result(stretches: Sequence[NDArray[np.float64]], *, deterministic: bool) -> dict[str, Any]:
    """Its entries of result.json, from the rewards of each stretch.

    The steps of a stretch are correlated and the stretches are not, so the interval is over the stretches' means.
    """
    stretches = stretches[:1] if deterministic else stretches
    warm_up = _warm_up(stretches)
    parts = [each[warm_up:] for each in stretches]
    if len(parts) == 1:
        parts = np.array_split(parts[0], min(_BATCHES, len(parts[0])))
    totals, lengths = np.array([(each.sum(), len(each)) for each in parts]).T
    gain, interval = float(totals.sum() / lengths.sum()), None
    if len(parts) > 1 and not deterministic:
        error = float((totals - gain * lengths).std(ddof=1) / lengths.mean()) / math.sqrt(len(parts))
        reach = t_quantile(len(parts) - 1, 1 - CONFIDENCE) * error
        interval = [gain - reach, gain + reach]
    steps = round(float(np.mean(list(map(len, stretches)))))
    return {
        "gain": gain,
        "gain_interval": interval,
        "gain_stretches": len(stretches),
        "gain_steps": steps,
        "gain_warm_up": warm_up,
    }


def _warm_up(stretches: Sequence[NDArray[np.float64]]) -> int:
    """The steps that still show where a stretch began: twice the point that MSER finds (White, 1997), up to half.

    MSER leaves out as much as makes the standard error of the rest least. If that is over half and the rest still
    moves, the rewards never settle, as with seasons, and all of them count.
    """
    length = min(map(len, stretches))
    if length < _LEAST_STEPS_FOR_WARM_UP:
        return 0
    block = length // _BLOCKS
    means = np.mean([each[: block * _BLOCKS] for each in stretches], axis=0).reshape(_BLOCKS, block).mean(axis=1)
    errors = [means[first:].var() / (_BLOCKS - first) for first in range(3 * _BLOCKS // 4)]
    first = int(np.argmin(errors))
    return 0 if first > _BLOCKS // 2 and means[first:].std() > means.std() / 4 else min(2 * first * block, length // 2)


def gain_in_words(result: Mapping[str, Any]) -> str:
    words, count, interval = f"{result['gain']:.5g} a step", result["gain_stretches"], result["gain_interval"]
    if interval:
        words += f" ({CONFIDENCE:.0%} interval {interval[0]:.5g} to {interval[1]:.5g})"
    words += f" over {count:,} stretch{'' if count == 1 else 'es'} of {result['gain_steps']:,} steps"
    return words + (f", after the first {result['gain_warm_up']:,}" if result["gain_warm_up"] else "")
