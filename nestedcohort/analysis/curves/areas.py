"""The area under a curve: restricted mean survival, or the time lost to a risk."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedcohort.analysis.curves.series import GroupCurve
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates, Quantity, Scale, infer


def area(series: GroupCurve, draws: Floats | None, time: float) -> Quantity:
    """The integral of a curve from 0 to `time`, with its bootstrap `draws` if it has any.

    It is the sum of each step's height times its width, and so is its influence.
    """
    widths, unused = np.diff(series.time.clip(0, time), append=time), np.empty(0)
    value = float(series.estimate @ widths)
    if draws is not None:
        return Quantity(value, unused, draws @ widths)
    assert series.influence is not None
    return Quantity(value, series.influence.total(widths), unused)


def infer_areas(
    areas: Sequence[Quantity], times: Floats, covariance: Covariance, scale: Scale, level: float
) -> Estimates:
    """Intervals for the curves' mean heights, on the curves' own `scale`, times their lengths.

    The limits of an area so stay between 0 and its time.
    """
    heights = [
        Quantity(float(np.clip(one.value * per, 0, 1)), one.influence * per, one.draws * per)
        for one, per in zip(areas, ratio(np.ones(len(times)), times), strict=True)
    ]
    mean = infer(heights, covariance, scale, level)
    return replace(
        mean,
        estimate=mean.estimate * times,
        std_error=mean.std_error * times,
        conf_low=mean.conf_low * times,
        conf_high=mean.conf_high * times,
    )
