"""The registry of flags: named reasons to look twice at a result."""

from enum import StrEnum

__all__ = ["Flag"]


class Flag(StrEnum):
    """A named warning on a result. It equals its name as a string, so ``"few_points" in result.flags`` works.

    Attributes
    ----------
    description : str
        What the flag means and what to do about it, in plain words.
    """

    description: str

    def __new__(cls, value: str, description: str = "") -> "Flag":
        """Attach the description to the member."""
        member = str.__new__(cls, value)
        member._value_ = value
        member.description = description
        return member

    def __repr__(self) -> str:
        return repr(self.value)

    NOT_SIGNIFICANT = (
        "not_significant",
        "Noise alone gives such a peak more than 1% of the time. There may be no period at all.",
    )
    AMBIGUOUS_ALIAS = (
        "ambiguous_alias",
        "Other periods have more than 10% of the probability. Look at the candidates.",
    )
    FEW_POINTS = (
        "few_points",
        "There are fewer than 25 points, so the shape of the curve and the error of the period are rough.",
    )
    EDGE_OF_RANGE = (
        "edge_of_range",
        "The period is at an end of the range searched, and the true one may lie outside. Widen the range.",
    )
    FEW_CYCLES = (
        "few_cycles",
        "The data span fewer than three cycles, so a trend or a single event could look the same.",
    )
    EVEN_SAMPLING = (
        "even_sampling",
        "The times are evenly spaced, so periods shorter than two steps cannot be told from longer ones.",
    )
    UNDERSAMPLED_PEAK = (
        "undersampled_peak",
        "The refinement's steps are wider than the error of the period. Raise peak_samples.",
    )
