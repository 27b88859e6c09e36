"""The paper's two numerical studies, with its errata applied (see docs/paper.md)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Decomposition, power_dynamics
from coupled_dob.decomposition.coupled_observer import CoupledObserver
from coupled_dob.decomposition.gains import PolePlacement
from coupled_dob.rivals.observers import CHANNELS, Evolver, Tuning

FUNCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "sin(x) sin(t)": lambda x, t: np.sin(x) * np.sin(t),
    "x - x^3/12 - t^2/4": lambda x, t: x - x**3 / 12 - t**2 / 4,
    "-sin(x) t^3/9": lambda x, t: -np.sin(x) * t**3 / 9,
}
NOISE_VARIANCES = (0.0, 0.01, 0.05, 0.1, 0.25, 0.5)
DEGREES = (1, 2, 3, 4, 5, 6, 7)
TRUE_THETA = np.array([49.75, 0, -0.5, -10, 0, 0, 0.25, 0, 0])
STEP_S, DURATION_S = 0.01, 100.0

_GAIN = 0.4
_POSITION_GAIN, _VELOCITY_GAIN = 10.0, 25.0
_VELOCITY_VARIANCE = 0.1
_SNAPSHOT_S = 0.5  # EVOLVER's, slowed to suit this noise

Step = Callable[[float, float], float]  # (measured velocity, last input) -> estimate


def _grid(x_limit: float, t_end: float) -> tuple[Array, Array]:
    x, t = np.meshgrid(np.linspace(-x_limit, x_limit, 100), np.linspace(0, t_end, 100))
    return x.reshape(-1, 1), t.ravel()


def learning_study(seed: int = 0) -> dict[str, Array]:
    """Test MAE for each function: (noise variances, degrees)."""
    random = np.random.default_rng(seed)
    x, t = _grid(2, 4)
    training, test = np.split(random.permutation(len(t)), 2)
    noise = random.standard_normal((len(training), 1))

    def error(function: Callable[[Array, Array], Array], variance: float, degree: int) -> float:
        noisy = x[training] + np.sqrt(variance) * noise
        fit = Decomposition.fit(noisy, t[training], function(noisy, t[training, None]), degree)
        return float(
            np.abs(fit.predict(x[test], t[test]) - function(x[test], t[test, None])).mean()
        )

    return {
        name: np.array(
            [[error(function, variance, p) for p in DEGREES] for variance in NOISE_VARIANCES]
        )
        for name, function in FUNCTIONS.items()
    }


def coupled_disturbance(v: Array | float, t: Array | float) -> Array:
    return np.asarray(-(v**2) + 50 - 10 * t + 0.5 * t**2)


@dataclass(frozen=True)
class Run:
    tracking_error: Array
    estimation_error: Array
    measured_velocity: Array

    @property
    def tracking_mae(self) -> float:
        return float(np.abs(self.tracking_error).mean())

    @property
    def estimation_mae(self) -> float:
        return float(np.abs(self.estimation_error).mean())


@dataclass(frozen=True)
class SecondOrderStudy:
    theta: Array
    runs: dict[str, Run]
    eigenvalues: Array  # of A - Γ Θ B(x) H, (times, 3)

    @property
    def theta_error(self) -> float:
        return float(np.linalg.norm(self.theta - TRUE_THETA))


def second_order_study(seed: int = 0) -> SecondOrderStudy:
    """Each rival runs at the paper's gain, in whichever of its orders tracks better."""
    v, t = _grid(10, 100)
    fit = Decomposition.fit(v, t, coupled_disturbance(v, t[:, None]), degree=2)
    runs = {"baseline": _simulate(lambda velocity, force: 0.0, seed)}
    for method in CHANNELS:
        orders = (_simulate(_rival(method, order), seed) for order in (1, 2))
        runs[method] = min(orders, key=lambda run: np.nan_to_num(run.tracking_mae, nan=np.inf))
    gain = PolePlacement([_GAIN], degree=2)
    observer = CoupledObserver(fit, gain, [0.0])
    runs["learned"] = _simulate(
        lambda velocity, force: (observer.step(STEP_S, [velocity], [force]) or [0.0])[0], seed
    )
    outputs = (
        fit.output_matrix(np.array([speed]))[0] for speed in runs["learned"].measured_velocity[::10]
    )
    eigenvalues = [
        np.linalg.eigvals(power_dynamics(2) - np.outer(placed, output))
        for output in outputs
        if (placed := gain.gain(0, output)) is not None
    ]
    return SecondOrderStudy(fit.theta[0], runs, np.array(eigenvalues))


def _rival(method: str, order: int) -> Step:
    tuning = Tuning(_GAIN, order)
    channel = Evolver(tuning, _SNAPSHOT_S) if method == "evolver" else CHANNELS[method](tuning)
    return lambda velocity, force: channel.advance(STEP_S, velocity, force)


def _simulate(estimate: Step, seed: int) -> Run:
    """A unit mass under PD control, following sin(t / 2)."""
    times = np.arange(0, DURATION_S, STEP_S)
    noises = np.random.default_rng(seed).normal(0, np.sqrt(_VELOCITY_VARIANCE), len(times))
    position = velocity = force = 0.0
    rows = []
    for t, noise in zip(times.tolist(), noises.tolist(), strict=True):
        measured = velocity + noise
        estimated = estimate(measured, force) if t else 0.0
        error = np.sin(t / 2) - position
        force = float(
            _POSITION_GAIN * error + _VELOCITY_GAIN * (np.cos(t / 2) / 2 - measured) - estimated
        )
        rows.append((error, estimated - coupled_disturbance(velocity, t), measured))
        change = STEP_S * (force + float(coupled_disturbance(velocity, t + STEP_S / 2)))
        position, velocity = position + STEP_S * (velocity + change / 2), velocity + change
    return Run(*np.array(rows).T)
