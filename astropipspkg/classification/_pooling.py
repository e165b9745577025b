"""Join what the search's mixture and the network each say of a star's class, at the period that was found.

The mixture knows the noise, the bands and any second mode, but is too sure where a star is not quite Gaussian in its
coordinates. The network has seen such stars, but knows only the fold. Their weighted geometric mean (Genest & Zidek
1986, Stat. Sci. 1, 114) is better than either. The script ``validate_sky.py`` prints how the likelihood of the
published classes changes with each of the numbers below.
"""

from typing import NamedTuple

import numpy as np

from astropipspkg._model.evidence import log_sum
from astropipspkg._model.populations import Mixture
from astropipspkg._typing import Floats
from astropipspkg.classification._network import Network

_IMPOSSIBLE = 1e-200  # The mixture gives less to a class that cannot have this period, such as EW for one minimum.


class Pooling(NamedTuple):
    """The network's share of the say, and the least probability that the mixture is believed to give a class.

    The mixture's odds that a star is unlike every class are raised to ``novelty_power``, and multiplied by
    ``novelty_factor``. Both models are too sure of a survey that they have not seen, so the odds between classes are
    raised to the power ``sharpness`` (Guo et al. 2017, PMLR 70, 1321).
    """

    network_share: float = 0.7
    least_probability: float = 1e-4
    novelty_power: float = 0.5
    novelty_factor: float = 0.15
    sharpness: float = 0.5


def network_opinion(
    network: Network, mixture: Mixture, classes: tuple[str, ...], features: Floats, log_colours: Floats | None
) -> Floats:
    """Return the network's log probability of each of some classes, with the classes as common as in the mixture.

    The network sees no colours, so it takes the mixture's word for what those add to each class.
    """
    prior = dict(zip(mixture.classes, np.log(np.bincount(mixture.label, mixture.weights)), strict=True))
    opinion = dict(zip(network.classes, network.log_probabilities(features[None])[0], strict=True))
    return np.array([opinion[name] + prior[name] for name in classes]) + (0 if log_colours is None else log_colours)


def pooled(shares: Floats, total: float, log_opinion: Floats, pooling: Pooling) -> Floats:
    """Deal out the probability ``total`` of a period again. The mixture's classes have ``shares`` of it."""
    known = float(shares.sum())
    if known <= 0:
        return shares
    log_shares = pooling.network_share * log_opinion
    log_shares += (1 - pooling.network_share) * np.log(shares / known + pooling.least_probability)
    log_shares *= pooling.sharpness
    log_shares[shares < _IMPOSSIBLE * known] = -np.inf
    novelty = pooling.novelty_factor * (max(total - known, 0) / known) ** pooling.novelty_power
    return total / (1 + novelty) * np.exp(log_shares - log_sum(log_shares))
