"""What exporters do to a sound mesh. Each fault takes loose triangles and a generator, and leaves the part the same."""

import numpy as np
from manifold3d import Manifold

from brdf_jax.cad.repair.booleans import to_manifold
from brdf_jax.geometry.mesh import Mesh, areas
from tests.cad.soups import cuboid, indexed, reversed_, soup_of


def solid_of(soup):
    return to_manifold(Mesh(*indexed(soup), np.zeros(len(soup), int)))


def size_of(soup):
    return np.ptp(soup.reshape(-1, 3), axis=0).max()


def box_within(soup, random):
    """A small cube that lies wholly in the material."""
    solid, points = solid_of(soup), soup.reshape(-1, 3)
    for attempt in range(10_000):
        side = 0.1 * size_of(soup) * 0.99**attempt
        corner = random.uniform(points.min(axis=0), points.max(axis=0))
        if (Manifold.cube([1.2 * side] * 3).translate(corner - 0.1 * side) - solid).is_empty():
            return cuboid([side] * 3, corner)
    raise AssertionError("the part is too thin")


def _halves(soup, random, overlap):
    axis = random.integers(3)
    level = np.interp(random.uniform(0.3, 0.7), [0, 1], [soup[..., axis].min(), soup[..., axis].max()])
    normal, reach = np.eye(3)[axis], overlap * np.ptp(soup[..., axis])
    solid = solid_of(soup)
    halves = solid.trim_by_plane(normal, level - reach), solid.trim_by_plane(-normal, -level - reach)
    return *map(soup_of, halves), axis, level


def overlapping_shells(soup, random):
    return np.concatenate(_halves(soup, random, 0.1)[:2])


def double_inner_wall(soup, random):
    return np.concatenate(_halves(soup, random, 0)[:2])


def single_inner_wall(soup, random):
    one, other, axis, level = _halves(soup, random, 0)
    return np.concatenate([one, other[~np.isclose(other[..., axis], level, rtol=0, atol=1e-9).all(axis=1)]])


def buried_shell(soup, random):
    return np.concatenate([soup, box_within(soup, random)])


def _some(soup, random, most=3):
    return random.choice(len(soup), random.integers(1, most + 1), replace=False)


def missing_triangles(soup, random):
    return np.delete(soup, _some(soup, random), axis=0)


def large_hole(soup, random):
    levels = soup.mean(axis=1) @ random.normal(size=3)
    order = np.argsort(levels)
    return soup[order[areas(soup[order]).cumsum() < 0.7 * areas(soup).sum()]]


def t_junctions(soup, random):
    chosen = _some(soup, random)
    a, b, c = soup[chosen].transpose(1, 0, 2)
    middle = a + random.uniform(0.2, 0.8) * (b - a)
    return np.concatenate([np.delete(soup, chosen, axis=0), np.stack([a, middle, c], 1), np.stack([middle, b, c], 1)])


def cracks(soup, random):
    soup, chosen = soup.copy(), _some(soup, random)
    soup[chosen] += random.uniform(-1, 1, (len(chosen), 3, 3)) * 5e-6 * size_of(soup)
    return soup


def flat_triangles(soup, random):
    a, b, _ = soup[_some(soup, random)].transpose(1, 0, 2)
    return np.concatenate([soup, np.stack([a, b, b], 1), np.stack([a, (a + b) / 2, b], 1), np.stack([a, a, a], 1)])


def repeated_triangles(soup, random):
    return np.concatenate([soup, soup[_some(soup, random)]])


def reversed_copies(soup, random):
    return np.concatenate([soup, reversed_(soup[_some(soup, random)])])


def flipped_triangles(soup, random):
    soup, chosen = soup.copy(), _some(soup, random)
    soup[chosen] = reversed_(soup[chosen])
    return soup


def inside_out(soup, random):
    return reversed_(soup)


def double_sided(soup, random):
    return np.concatenate([soup, reversed_(soup)])


OF_SHELLS = (overlapping_shells, double_inner_wall, single_inner_wall, buried_shell)
"""These need a sound mesh, so at most one is applied, and first."""
OF_TRIANGLES = (
    missing_triangles,
    large_hole,
    t_junctions,
    cracks,
    flat_triangles,
    repeated_triangles,
    reversed_copies,
    flipped_triangles,
    inside_out,
    double_sided,
)
