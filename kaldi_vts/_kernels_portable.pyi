# The interface of csrc/python, which is the same for every instruction set.
from .arrays import Array, Floats, Ints

_Labels = tuple[Ints, Ints, Ints, Floats] | None

class Posteriors:
    log_likelihood: float
    def entries(self) -> tuple[Ints, Ints, Floats]: ...

class Gaussians:
    count: int
    dim: int
    def __init__(self, log_weights: Array, means: Array, variances: Array, /) -> None: ...
    def means(self) -> Floats: ...
    def variances(self) -> Floats: ...
    def select(self, ids: Ints, /) -> Gaussians: ...
    def with_means(self, transform: Array, /) -> Gaussians: ...
    def log_likelihoods(self, offsets: Ints, features: Array, /, wanted: Array | None = None) -> Floats: ...
    def posteriors(self, features: Array, labels: _Labels, beam: float, /) -> Posteriors: ...
    def gather(self, features: Array, labels: _Labels, beam: float, /) -> Statistics: ...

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
        extra_dims: int = 0,
    ) -> None: ...

class Distortion:
    @staticmethod
    def named(name: str, basis: Basis, alpha: float, /) -> Distortion: ...
    @staticmethod
    def vts(basis: Basis, alpha: float, /) -> Distortion: ...
    @staticmethod
    def unscented(basis: Basis, alpha: float, /) -> Distortion: ...
    @staticmethod
    def lsi(basis: Basis, knots: Array, values: Array, /) -> Distortion: ...
    def faded(self, share: float, /) -> Distortion: ...
    def compare_fits(
        self, clean: Gaussians, at: Floats, features: Array, step: int, channels: Array, /
    ) -> list[float]: ...
    def model_derivatives(
        self, clean: Gaussians, environment: Floats, statistics: Statistics, /
    ) -> tuple[Ints, Floats, Floats, Floats, Floats, Floats]: ...
    def spline_derivatives(self, clean: Gaussians, environment: Floats, statistics: Statistics, /) -> Array: ...
    def adapt(self, clean: Gaussians, environment: Floats, /) -> Gaussians: ...
    def log_likelihoods(
        self, clean: Gaussians, at: Floats, offsets: Ints, features: Array, wanted: Array | None, /
    ) -> Floats: ...
    def jacobians(self, clean: Gaussians, environment: Floats, /) -> Floats: ...
    def expect(self, clean: Gaussians, at: Floats, features: Array, labels: _Labels, beam: float, /) -> Statistics: ...
    def enhance(
        self,
        clean: Gaussians,
        at: Floats,
        features: Array,
        labels: _Labels,
        beam: float,
        order: int,
        reach: int,
        /,
        adapted: Gaussians | None = None,
        deltas: bool = False,
    ) -> Floats: ...

class SpeechDetector:
    def __init__(self, layers: list[tuple[Array, Array, int]], /) -> None: ...
    def log_odds(self, inputs: Array, /) -> Floats: ...

def detector_inputs(bands: Array, /) -> Floats: ...

class Extended:
    def __init__(
        self, clean: Gaussians, spliced: Array, spread: Array, projection: Array, classes: Array, /
    ) -> None: ...
    def adapt(
        self, distortion: Distortion, at: Floats, maps: Array, offsets: Ints, pdfs: Ints | None, /
    ) -> Gaussians: ...

class Estimator:
    def __init__(
        self,
        distortion: Distortion,
        loud_mean: Array,
        shape_precision: Array,
        variance_floor: Array,
        ordinary_shape: float,
        variances: bool,
        min_occupancy: float,
        /,
    ) -> None: ...
    def start(self, silence: Array, quiet: int, features: Array, loud: int, /) -> Floats: ...
    def maximise(
        self, clean: Gaussians, at: Floats, centre: Floats, precision: Floats, statistics: Statistics, /
    ) -> Floats: ...
    def refine(
        self,
        clean: Gaussians,
        at: Floats,
        centre: Floats,
        precision: Floats,
        features: Array,
        labels: _Labels,
        beam: float,
        iterations: int,
        /,
        step: int = 1,
    ) -> tuple[Floats, list[list[float]]]: ...

def fit_statics(features: Array, corrected: Array, weights: Array, window: int, reach: int, /) -> Floats: ...
def add_deltas(statics: Array, order: int, window: int, /) -> Floats: ...
def frame_targets(gaussians: Gaussians, posteriors: Posteriors, /) -> tuple[Floats, Floats]: ...
def regression_sums(points: Array, weights: Array, targets: Array, /) -> tuple[Array, Array]: ...
def cmllr_rows(
    start: Array, inverse: Array, count: float, linear: Array, inverse_quadratic: Array, coupling: Array, sweeps: int, /
) -> Array: ...
def solve_sums(first: Array, second: Array, weight: float, rows: Array, /) -> tuple[Array, float]: ...
def classification_loss(
    gaussians: Gaussians,
    offsets: Ints,
    frames: Array,
    pdfs: Array,
    weights: Array,
    lists: Array,
    starts: Array,
    competitors: Array,
    chances: Array,
    slope: float,
    min_share: float,
    beam: float,
    /,
) -> tuple[float, Array]: ...
def runs(labels: Ints, frames: Array, /) -> tuple[Ints, Ints, Floats]: ...
