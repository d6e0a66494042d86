# The interface of csrc/python, which is the same for every instruction set.
from .arrays import Array, Floats, Ints

LANES: int

class Posteriors:
    log_likelihood: float
    def entries(self) -> tuple[Ints, Ints, Floats]: ...

class Gaussians:
    count: int
    dim: int
    def __init__(self, log_weights: Array, means: Array, variances: Array, /) -> None: ...
    def means(self) -> Floats: ...
    def variances(self) -> Floats: ...
    def log_likelihoods(self, offsets: Ints, features: Array, /) -> Floats: ...
    def posteriors(self, features: Array, beam: float, /) -> Posteriors: ...
    def pdf_posteriors(
        self, offsets: Ints, features: Array, frames: Ints, pdfs: Ints, weights: Array, beam: float, /
    ) -> Posteriors: ...

class Statistics:
    log_likelihood: float
    def __init__(self, gaussians: Gaussians, /) -> None: ...
    def add(self, posteriors: Posteriors, features: Array, /) -> None: ...
    def moments(self) -> tuple[Ints, Floats, Floats, Floats]: ...

class Basis:
    def __init__(
        self,
        to_features: Array,
        to_channels: Array,
        cosines: Array,
        scales: Array,
        first: Array,
        second: Array,
        energy_log_weights: Array,
        level_index: int,
        /,
    ) -> None: ...

class Distortion:
    @staticmethod
    def vts(basis: Basis, alpha: float, /) -> Distortion: ...
    @staticmethod
    def unscented(basis: Basis, alpha: float, /) -> Distortion: ...
    @staticmethod
    def lsi(basis: Basis, knots: Array, values: Array, /) -> Distortion: ...
    def model_derivatives(
        self, clean: Gaussians, environment: Floats, statistics: Statistics, /
    ) -> tuple[Ints, Floats, Floats, Floats, Floats, Floats]: ...
    def spline_derivatives(self, clean: Gaussians, environment: Floats, statistics: Statistics, /) -> Array: ...
    def adapt(self, clean: Gaussians, environment: Floats, /) -> Gaussians: ...
    def adapt_pdfs(self, clean: Gaussians, environment: Floats, offsets: Ints, pdfs: Ints, /) -> Gaussians: ...
    def jacobians(self, clean: Gaussians, environment: Floats, /) -> Floats: ...
    def update_environment(
        self,
        clean: Gaussians,
        start: Floats,
        statistics: Statistics,
        centre: Floats,
        precision: Floats,
        variance_floor: Floats,
        variances: bool,
        min_occupancy: float,
        /,
    ) -> tuple[Floats, tuple[float, float]]: ...
    def enhance(
        self,
        clean: Gaussians,
        noisy: Gaussians,
        environment: Floats,
        posteriors: Posteriors,
        features: Array,
        order: int,
        /,
    ) -> Floats: ...

def add_deltas(statics: Array, order: int, window: int, /) -> Floats: ...
def frame_targets(gaussians: Gaussians, posteriors: Posteriors, /) -> tuple[Floats, Floats]: ...
def regression_sums(points: Array, weights: Array, targets: Array, /) -> tuple[Array, Array]: ...
def cmllr_rows(
    start: Array, inverse: Array, count: float, linear: Array, inverse_quadratic: Array, coupling: Array, sweeps: int, /
) -> Array: ...
