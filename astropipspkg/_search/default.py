"""The default recipe: run the search, and make sure that the period reported is the star's main variation."""

from dataclasses import replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import as_modelled, in_order
from astropipspkg._model.populations import Mixture
from astropipspkg._search import assess
from astropipspkg._search.answer import Answer, answer
from astropipspkg._search.loop import explore
from astropipspkg._search.moves import is_commensurate
from astropipspkg._search.peaks import LISTED
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import Solution
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag

_MOST_SET_ASIDE = 3  # Signals that are subtracted, one after another, before the search gives up.


def search(data: Observations, settings: Settings, *, coherent_only: bool = False) -> Solution:
    """Find the period, and fit it. With ``coherent_only`` there is no quasi-periodic hypothesis."""
    return _main_variation(data, settings, coherent_only, _MOST_SET_ASIDE).solution


def _main_variation(data: Observations, settings: Settings, coherent_only: bool, tries: int) -> Answer:
    """Search again without a significant signal, if that is the observatory's or leaves a larger variation."""
    found = answer(data, settings, coherent_only)
    if not found.is_significant or not (found.is_observatorys or found.variance_left > found.variance):
        return found
    if not tries:
        return found.doubted() if found.is_observatorys else found
    # What an orbit leaves in radial velocities is most often more orbits, which oscillators would blend into one.
    left = replace(data, y=data.y - found.values)
    rest = _main_variation(left, settings, coherent_only or data.frame.is_velocity, tries - 1)
    first, second = found.solution.peaks[0], rest.solution.peaks[0]
    is_larger = rest.is_significant and rest.variance > found.variance
    # Spots on a binary share its period, or are seen at twice that of its eclipses. The eclipses give it better.
    is_same = is_commensurate(first.frequency, second.frequency)
    if not found.is_observatorys and (is_same or not is_larger):
        return found
    assert rest.solution.inference is not None
    earlier = rest.solution.inference.subtracted
    solution = replace(
        rest.solution,
        inference=replace(rest.solution.inference, subtracted=found.values + (0 if earlier is None else earlier)),
        peaks=(*rest.solution.peaks[: LISTED - 1], replace(first, probability=0.0)),
        trend=rest.solution.trend + found.values,
        flags=rest.solution.flags | {Flag.TREND_REMOVED if found.is_observatorys else Flag.SECOND_PERIOD},
    )
    return replace(rest, solution=solution)


def classes_at(data: Observations, period: float, population: Mixture) -> Floats:
    """Return the probability of each class, given that this is the period: of one cycle, or of two."""
    curve = in_order(as_modelled(data))[0]
    settings = Settings.around(period)
    outcome = explore(curve, settings, population, only=1 / period)
    options = assess.list_options(curve, outcome, population, settings.frequency_limits)
    near = assess.options_at(options, 1 / period, curve.timespan)
    return assess.joint_probabilities(near, 1).sum(axis=0)[:-1] if near else np.zeros(len(population.classes))
