"""Time four stars that are hard for their size, each on one core.

    ECCBOOK_DATA=DIR python benchmarks/hard_stars.py [NAME ...]

It uses only the public interface, so with another checkout on PYTHONPATH it times that one.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import eccbook
from eccbook.orbit import radial_velocity


def simulated(velocities: int, instruments: int) -> tuple[eccbook.Velocities, eccbook.Prior]:
    """One planet of 20 m/s over 3000 d. The errors are 2 m/s, and the jitters up to 4."""
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 3000, velocities)
    instrument = np.arange(velocities) % instruments
    velocity = radial_velocity(times, period=37.3, amplitude=20, phase=1, eccentricity=0.3, omega=1)
    velocity += rng.normal(0, 30, instruments)[instrument]
    velocity += rng.normal(0, np.hypot(2, rng.uniform(0, 4, instruments)[instrument]))
    error = np.full(velocities, 2.0)
    return eccbook.Velocities(times, velocity, error, instrument.astype(str)), eccbook.Prior()


def cancri() -> tuple[eccbook.Velocities, eccbook.Prior]:
    file = Path(os.environ["ECCBOOK_DATA"]) / "keck-hires/vels/HD75732_KECK.vels"
    (star,) = eccbook.read_velocities(file)
    noise = {"outliers": True, "correlated_noise": True}
    return star.split_at(2453236), eccbook.Prior(period=(0.5, 20_000), max_planets=5, **noise)


STARS = {
    "10-instruments": lambda: simulated(100, 10),
    "20-instruments": lambda: simulated(200, 20),
    "20000-velocities": lambda: simulated(20_000, 1),
    "55-Cnc": cancri,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", eccbook.EccbookWarning)
    eccbook.fit(*simulated(30, 1))  # loads the compiled code
    for name in sys.argv[1:] or STARS:
        start = time.process_time()
        fit = eccbook.fit(*STARS[name](), samples=4000)
        seconds = time.process_time() - start
        state = "converged" if fit.converged else "unconverged"
        print(f"{name}: {seconds:.1f} s, {state}, least ESS {fit.ess.min():.0f}", flush=True)
