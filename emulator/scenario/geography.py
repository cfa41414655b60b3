"""Positions in degrees of longitude and latitude: how they become metres, and how they are recognised."""

import numpy as np

from nodes.arrays import Array

_EQUATOR_RADIUS_M = 6_378_137.0  # of WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_WIDEST_SITE_DEG = 0.1
_NARROWEST_SITE_M = 0.5


def east_and_north_m(degrees: Array, origin: Array) -> Array:
    """Return how far points lie east and north of an origin, [count, 2] in metres.

    The points [count, 2] and the origin [2] are longitudes and latitudes. The result lies in the plane that
    touches the Earth at the origin, and keeps distances to 0.01% within 90 km of it.
    """
    longitude, latitude = np.radians(origin)
    east = [-np.sin(longitude), np.cos(longitude), 0]
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    offsets_m: Array = (_earth_centred_m(degrees) - _earth_centred_m(origin)) @ np.transpose([east, north])
    return offsets_m


def straight_distance_m(degrees: Array, origin: Array) -> Array:
    """Return each point's distance from the origin, straight through the Earth."""
    distances_m: Array = np.linalg.norm(_earth_centred_m(degrees) - _earth_centred_m(origin), axis=-1)
    return distances_m


def _earth_centred_m(degrees: Array) -> Array:
    """Return the coordinates [..., 3] of longitudes and latitudes [..., 2], from the centre of the Earth."""
    longitude, latitude = np.radians(degrees).T
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    x = radius_m * np.cos(latitude) * np.cos(longitude)
    y = radius_m * np.cos(latitude) * np.sin(longitude)
    z = radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([x, y, z], axis=-1)


def lie_beside(points: Array, origin: Array) -> bool:
    """Return whether points [count, 2] have nearly the numbers of an origin in degrees, in either order."""
    distances = [np.abs(points - numbers).max() for numbers in (origin, origin[::-1])]
    return bool(min(distances) < _WIDEST_SITE_DEG < np.abs(origin).max())


def look_like_degrees(points: Array) -> bool:
    """Return whether points [count, 2] are distinct, yet as close together as one site's are in degrees."""
    width = np.ptp(points, axis=0).max()
    return bool(0 < width < _WIDEST_SITE_DEG and 10 * width < np.abs(points).max() <= 360)


def site_warnings(aps: Array, ues: Array) -> list[str]:
    """Return a warning if the APs or the UEs, each [count, 3], lie too close together to be in metres."""
    site = np.vstack([aps, ues])[:, :2]
    for subject, points in (
        ("the site is", site),
        ("the row of APs is", aps[:, :2]),
        ("the group of UEs is", ues[:, :2]),
    ):
        if len(points) > 2 and look_like_degrees(points):
            return [
                f"{subject} only {100 * np.ptp(points, axis=0).max():.2g} cm wide, so x and y seem to be in "
                "degrees and not in metres; if so, list them in positions_csv under the headings longitude "
                "(for x) and latitude (for y)"
            ]
    width_m = np.ptp(site, axis=0).max()
    if len(aps) > 1 and 0 < width_m < _NARROWEST_SITE_M:
        return [
            f"the site is only {100 * width_m:.2g} cm wide; give its positions in metres, or in "
            "positions_csv as degrees under the headings longitude and latitude"
        ]
    return []
