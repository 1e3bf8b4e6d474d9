"""Detector images by a route that shares nothing with the fit: sums over atoms, drawn by hand."""

import numpy as np


def turn(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


def form_factor(k):
    """Carbon's, roughly, as a sum of Gaussians in s = k/4π."""
    s2 = (k / (4 * np.pi)) ** 2
    return 0.5 * np.exp(-35 * s2) + 1.2 * np.exp(-14 * s2) + 0.8 * np.exp(-3.2 * s2)


def reflections(atoms, tilt=0.0, azimuth=0.0, wavelength=0.0251):
    """k over b, and the intensity, of the moiré's reflections near the first three rings."""
    b = 4 * np.pi / (3 * atoms.bond_length)
    reciprocal = 2 * np.pi * np.linalg.inv(atoms.cell[:2, :2]).T
    spots = [
        r * turn(a + 60 * n)[:, 0] for r, a in ((1, 30), (3**0.5, 0), (2, 30)) for n in range(6)
    ]
    steps = np.indices((11, 11)).reshape(2, -1).T - 5
    steps = steps[np.linalg.norm(steps @ reciprocal, axis=1) < 4.6 * np.linalg.norm(reciprocal[0])]
    middles = np.rint(b * np.array(spots) @ np.linalg.inv(reciprocal))
    k = np.unique((middles[:, None] + steps).reshape(-1, 2), axis=0) @ reciprocal
    kz = np.tan(np.radians(tilt)) * k @ turn(azimuth)[:, 0] - wavelength * (k**2).sum(1) / 4 / np.pi
    phases = (part @ atoms.positions.T for part in np.array_split(np.column_stack([k, kz]), 20))
    phases = ((p - 2 * np.pi * np.rint(p / (2 * np.pi))).astype("f4") for p in phases)
    sums = np.concatenate([np.cos(p).sum(1) ** 2 + np.sin(p).sum(1) ** 2 for p in phases])
    return k / b, sums * form_factor(np.linalg.norm(k, axis=1)) ** 2


def rigid_layer(angle, size=1.0, strain=0.0):
    """The reflections of one perfect layer. `size` scales its reciprocal lattice."""
    orders = np.array([(h, n) for h in range(-3, 4) for n in range(-3, 4) if h or n])
    k = size * orders @ [[3**0.5 / 2, 0.5], [0, 1]] @ turn(angle).T / [1 + strain, 1]
    strong = (orders[:, 0] - orders[:, 1]) % 3 == 0
    return k, (1 + 3 * strong) * form_factor(2.95 * np.linalg.norm(k, axis=1)) ** 2


def together(*layers):
    return tuple(map(np.concatenate, zip(*layers, strict=True)))


PROFILES = {
    "moffat": lambda q: (1 + q / 5) ** -3,
    "voigt": lambda q: 0.85 * np.exp(-q / 2) + 0.15 / (1 + q / 1.39),
    "gaussian": lambda q: np.exp(-q / 2),
    "disc": lambda q: np.clip(5 * (1.2 - np.sqrt(q)), 0, 1),
}


def draw(k, intensities, seed=0, size=1024, width=1.3, profile="moffat", height=2e4, **options):
    """With a random rotation and centre, 1% ellipticity, a sloping background and a beam stop."""
    rng = np.random.default_rng(seed)
    centre = np.array(options.get("centre", size * rng.uniform(0.48, 0.52, 2)))
    axes = turn(rng.uniform(0, 180))
    mapping = (
        axes @ np.diag([1.005, 0.995]) @ axes.T @ turn(options.get("rotation", rng.uniform(0, 360)))
    )
    places = np.vstack([centre + 0.225 * size * k @ mapping.T, centre])
    y, x = np.indices((size, size), dtype="f4")
    distance = np.hypot(x - centre[0], y - centre[1])
    image = 20 + 25 * x / size - 10 * y / size + 400 / (1 + (12 * distance / size) ** 2)
    heights = height * np.append(intensities / intensities.max(), 30)
    for (u, v), top in zip(places, heights, strict=True):
        reach = int(width * (60 if top > 0.02 * height else 12))
        near = np.s_[
            max(int(v) - reach, 0) : max(int(v) + reach, 0),
            max(int(u) - reach, 0) : max(int(u) + reach, 0),
        ]
        image[near] += top * PROFILES[profile](((x[near] - u) ** 2 + (y[near] - v) ** 2) / width**2)
    along, across = np.tensordot(turn(rng.uniform(0, 360)), [x - centre[0], y - centre[1]], 1)
    image[(distance < 0.05 * size) | ((along > 0) & (abs(across) < 0.018 * size))] = 1
    return rng.poisson(image)
