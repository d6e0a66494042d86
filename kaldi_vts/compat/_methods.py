"""What modules in `methods` have lost."""

from .._host import cut_in_two
from ..arrays import Array
from ..methods.adaptation.discriminative import _WITH_GRAPH
from ..methods.gmm.mixtures import _MIN_VARIANCE
from ..models.gmm import Gmm
from ..settings import spell

WITH_GRAPH = {name: spell(value) for name, value in _WITH_GRAPH.items()}


def bisect(gmm: Gmm, members: Array) -> tuple[float, Array]:
    """Cuts a set of two or more Gaussians across its main axis: the gain in likelihood, and who is on one side."""
    return cut_in_two(gmm.weights, gmm.means, gmm.variances, members, _MIN_VARIANCE)
