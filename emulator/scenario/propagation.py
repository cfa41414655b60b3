"""Large-scale fading and spatial correlation, as in the paper's numerical section."""

import numpy as np

from emulator.scenario.schema import Propagation
from nodes.arrays import Array, adjoint


def gains_db(
    aps: Array, ues: Array, model: Propagation, rng: np.random.Generator, moved: Array | None = None
) -> Array:
    """Return the gains β_kl in dB, [L, K], for the positions [L, 3] and [K, 3] in metres.

    The path loss is held at its 1 m value below 1 m, where the model ends. Shadowing is independent between
    APs, and its correlation between two UEs halves every `shadowing_distance_m`. UEs that have since `moved`
    to other positions [K, 3] take their shadowing with them.
    """
    positions_m = ues if moved is None else moved
    distances_m = np.linalg.norm(positions_m - aps[:, None], axis=-1)
    gains: Array = model.gain_at_1m_db - 10 * model.path_loss_exponent * np.log10(np.maximum(distances_m, 1))
    if model.shadowing_db:
        ue_distances_m = np.linalg.norm(ues - ues[:, None], axis=-1)
        correlation_root = square_root(2 ** (-ue_distances_m / model.shadowing_distance_m))
        gains += model.shadowing_db * rng.standard_normal(gains.shape) @ correlation_root
    return gains


def bearings(aps: Array, ues: Array) -> Array:
    """Return the angle from each AP to each UE against the x axis, [L, K] in radians."""
    offset = ues - aps[:, None]
    theta: Array = np.arctan2(offset[..., 1], offset[..., 0])
    return theta


def line_of_sight(
    aps: Array, facing: Array, ues: Array, antennas: int, spacing: float, wavelength_m: float
) -> Array:
    """Return the phase factors exp(−j2πr/λ), [L, N, K], for each UE's distance r to each antenna.

    An array is level and centred on its AP, with its broadside at the angle `facing` [L] in radians and with
    `spacing` wavelengths between antennas. Its antennas are numbered as in `local_scattering`, which a
    distant UE's line of sight equals without a spread.
    """
    array_axes = np.column_stack([np.sin(facing), -np.cos(facing), np.zeros(len(aps))])
    offsets_m = (np.arange(antennas) - (antennas - 1) / 2) * spacing * wavelength_m
    antenna_positions_m = aps[:, None] + offsets_m[:, None] * array_axes[:, None]
    wavelengths = np.linalg.norm(ues - antenna_positions_m[:, :, None], axis=-1) / wavelength_m
    phases: Array = np.exp(-2j * np.pi * (wavelengths % 1))
    return phases


def local_scattering(
    aps: Array, ues: Array, antennas: int, model: Propagation, facing: Array | None = None
) -> Array:
    """Return the normalised correlation matrices R_kl / β_kl of local scattering, [L, K, N, N].

    Entry (m, n) is E{exp(j2πd(n − m) sin(θ + δ))} with Gaussian δ. θ is against the broadside, which lies at
    the angle `facing` [L] in radians. The function under the expectation is periodic in its angle, and
    Gaussian smoothing scales its q-th Fourier coefficient by exp(−q²σ²/2). That series is exact to rounding,
    for any spread.
    """
    theta = bearings(aps, ues) - (0 if facing is None else facing[:, None])
    phases = 2 * np.pi * model.antenna_spacing * np.arange(antennas)
    terms = 2 * int(1.2 * phases[-1] + 30)
    q = np.fft.fftfreq(terms, 1 / terms)
    samples = np.exp(1j * np.outer(np.sin(2 * np.pi * np.arange(terms) / terms), phases))
    smoothing = np.exp(-((q * np.radians(model.angular_spread_deg)) ** 2) / 2)
    significant = smoothing > 1e-18
    coefficients = (np.fft.fft(samples, axis=0) / terms * smoothing[:, None])[significant]
    first_rows = np.stack([np.exp(1j * np.outer(angles, q[significant])) @ coefficients for angles in theta])
    first_rows[..., 0] = 1
    lag = np.arange(antennas) - np.arange(antennas)[:, None]
    entries = first_rows[..., abs(lag)]
    return np.where(lag >= 0, entries, entries.conj())


def square_root(covariance: Array) -> Array:
    """Return the Hermitian square roots of [..., N, N]. Unlike Cholesky's, they exist if singular too."""
    values, vectors = np.linalg.eigh(covariance)
    root: Array = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ adjoint(vectors)
    return root


def assign_pilots(gains: Array, tau_p: int) -> Array:
    """Return each UE's pilot [K], numbered from 0, for the linear gains [L, K].

    The first τp UEs get a pilot each. Each later one takes the pilot whose present users are weakest, in sum,
    at its own strongest AP.
    """
    pilots = np.arange(gains.shape[1])
    for ue in range(tau_p, len(pilots)):
        earlier_gains = gains[gains[:, ue].argmax(), :ue]
        pilots[ue] = np.bincount(pilots[:ue], weights=earlier_gains, minlength=tau_p).argmin()
    return pilots
