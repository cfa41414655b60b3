"""Ray-traces a radio stripe along a street of Sionna RT, and runs its 24 APs as real processes.

    pip install sionna-rt
    python examples/street.py

It writes street.npz, street.png and the folder street-run into the current folder.
"""

import numpy as np
from sionna import rt

from emulator import Settings, launch

APS, ANTENNAS, PLACES, UES = 24, 4, 60, 10

ap_positions = np.column_stack([np.linspace(-57, 57, APS), np.full(APS, 8.0), np.full(APS, 5.0)])
ue_positions = np.random.default_rng(0).uniform([-60, -7, 1.5], [60, 7, 1.5], (PLACES, 3))

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 3.5e9
# The APs transmit here, since tracing from 24 sources is quicker than from 60. The channel is reciprocal.
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=ANTENNAS, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
across_the_street = [-np.pi / 2, 0, 0]
for number, position in enumerate(ap_positions.tolist(), 1):
    scene.add(rt.Transmitter(f"ap{number}", position, orientation=across_the_street, display_radius=1))
for number, position in enumerate(ue_positions.tolist(), 1):
    scene.add(rt.Receiver(f"place{number}", position, display_radius=0.8))

paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000, refraction=False, seed=1)
subcarriers = rt.subcarrier_frequencies(64, 100e6 / 64)
H = paths.cfr(subcarriers, normalize_delays=False, out_type="numpy")
np.savez("street.npz", H=H, ap_positions=ap_positions, ue_positions=ue_positions)

camera = rt.Camera(position=[0, -0.01, 165], look_at=[0, 0, 0])
scene.render_to_file(camera=camera, filename="street.png", resolution=(900, 380), num_samples=128)

report = launch(
    Settings(
        channels="street.npz",
        axes="ue,ue,ap,antenna,first,block",
        gains="physical",
        csi="gains",  # nothing moves in the scene, so R would tell each AP much of the channel itself
        ues=UES,
        power_mw=1,
        out="street-run",
        overwrite=True,
    )
)
print(*report.understood, *report.warnings, "", report, sep="\n")
