"""What `models.saving` has lost."""

from ..arrays import Array
from ..models.gmm import Gmm
from ..models.saving import TrainedModel
from ..models.system import System


def save_system(
    system: System,
    gmm: Gmm,
    occupancy: Array,
    name: str,
    alignment_gmm: Gmm | None = None,
    usual_channel: Array | None = None,
) -> None:
    """Writes `system` with new Gaussians, and beside it the files that decoding needs."""
    TrainedModel(system, gmm, occupancy, alignment_gmm, usual_channel)._write(name)
