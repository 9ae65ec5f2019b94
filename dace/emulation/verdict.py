"""From the scores of one output to a verdict in words."""

from dataclasses import dataclass
from enum import IntEnum

from scipy.special import ndtri

USELESS_Q2 = 0.3
GOOD_Q2 = 0.9
POOR_COVERAGE = 0.85  # of 95% intervals
FAIR_COVERAGE = 0.92  # a shortfall from here up matters little, however sure we are of it
FEW_SITES = 20


@dataclass(frozen=True)
class Evidence:
    sites: int
    q2: float
    least_q2: float  # the low end of its error bar
    coverage: float
    most_coverage: float  # the high end of its error bar
    widening: float  # the factor by which 95% intervals would hold 95% of the runs
    surprise: float  # the largest, in sd
    row: int  # where that was
    noise_share: float  # of the mean square error, by the emulator's own account


class Grade(IntEnum):
    """From worst to best. Those below DOUBTFUL are failures."""

    USELESS = 0
    NARROW = 1
    UNPROVEN = 2
    OUTLIER = 3
    DOUBTFUL = 4
    ROUGH = 5
    GOOD = 6


def grade(e: Evidence) -> Grade:
    # Noise caps Q², so a noisy simulator's emulator need only be clearly better than the mean.
    mostly_noise = e.noise_share > 0.5 and e.least_q2 > 0
    if e.q2 < USELESS_Q2 and not mostly_noise:
        return Grade.USELESS
    if e.coverage < (FAIR_COVERAGE if e.most_coverage < 0.95 else POOR_COVERAGE):
        return Grade.NARROW
    if e.least_q2 <= 0:
        return Grade.UNPROVEN
    # A right emulator is surprised this much in one validation of a thousand.
    if e.surprise > -ndtri(0.0005 / e.sites):
        return Grade.OUTLIER
    if e.coverage < FAIR_COVERAGE and e.widening > 1.3:
        return Grade.DOUBTFUL
    return Grade.GOOD if e.q2 >= GOOD_Q2 else Grade.ROUGH


def verdict(e: Evidence) -> str:
    """A finding, and then advice."""
    words = _words(e, grade(e))
    if e.sites < FEW_SITES:
        words += f" With only {e.sites} distinct runs scored, this verdict is itself uncertain."
    return words


def _words(e: Evidence, found: Grade) -> str:
    if found is Grade.USELESS:
        return (
            "Do not use this emulator: it predicts new runs little or no better than their mean "
            "does. Add runs, narrow the ranges, or hold fixed the inputs that matter least."
        )
    if found is Grade.NARROW:
        factor = f"{e.widening:.1f} times" if e.widening < 10 else "more than 10 times"
        return (
            f"Do not trust the intervals: they {'are' if e.most_coverage < 0.95 else 'seem'} too "
            f"narrow, and would have to be {factor} as wide to hold 95% of the runs. Use "
            "dace.emulate if you have not, or add runs near the worst rows."
        )
    if found is Grade.UNPROVEN:
        return (
            "Not proven: the scores rest on so few runs that the emulator may be no better than "
            "their mean. Add runs, above all where the errors are largest."
        )
    if found is Grade.OUTLIER:
        return (
            f"Use with care: most intervals hold, but row {e.row} is far outside its own. Check "
            "that run, and if it is right, add runs near it."
        )
    if found is Grade.DOUBTFUL:
        return (
            "Use with care: the intervals may be too narrow, but the runs are too few to tell. "
            "Before you rely on them, test the emulator on new runs."
        )
    intervals = "are wider than they need be" if e.widening < 0.5 else "hold"
    if found is Grade.GOOD:
        return (
            f"Fit for use: the predictions are close, and the intervals {intervals}. Stay within "
            "the range of the runs, and add more if the RMSE is too large for your purpose."
        )
    if e.noise_share > 0.5:
        return (
            f"Fit for use: the intervals {intervals}, and the emulator puts most of its error down "
            "to noise in the runs. More runs will sharpen the mean, but will hardly raise Q²."
        )
    return (
        f"A rough guide: the intervals {intervals}, but much of the output's variation is not "
        "predicted. Quote the intervals with the predictions, and add runs if you need more."
    )
