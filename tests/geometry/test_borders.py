import numpy as np
import pytest

from brdf_jax.geometry.borders import find_chains, find_segments, join_segments, update_segments
from brdf_jax.geometry.mesh import Mesh, any_corner
from brdf_jax.mct.cubes import marching_cubes
from tests.mct.support.shapes import ball


def spotted_ball(seed):
    """Caps that overlap, which gives vertices, and a spot inside one face, which gives a closed chain."""
    surface, random = marching_cubes(ball().sdf), np.random.default_rng(seed)
    middles, labels = surface.points[surface.triangles].mean(axis=1), np.zeros(len(surface.triangles), int)
    for label, centre in enumerate(random.choice(middles, 12), 1):
        labels[np.linalg.norm(middles - centre, axis=1) < random.uniform(2, 7)] = label
    inner = ~any_corner(Mesh(surface.points, surface.triangles, labels).on_border(), surface.triangles)
    labels[inner.argmax()] = labels.max() + 1
    return Mesh(surface.points, surface.triangles, labels)


def as_set(segments):
    return {(a, b, left, right) if left < right else (b, a, right, left) for a, b, left, right in segments}


@pytest.mark.parametrize("seed", range(3))
def test_chains_run_along_each_border_once_from_vertex_to_vertex(seed):
    mesh = spotted_ball(seed)
    left_of = {(t[k - 1], t[k]): face for t, face in zip(mesh.triangles, mesh.labels, strict=True) for k in range(3)}
    borders = {(a, b, face, left_of[b, a]) for (a, b), face in left_of.items() if face < left_of[b, a]}
    chains = find_chains(mesh)
    steps = [(*chains[e][k : k + 2], *chains.faces[e]) for e in range(len(chains)) for k in range(len(chains[e]) - 1)]
    assert sorted(steps) == sorted(borders)
    assert (chains.ends < 0).any() and (chains.ends >= 0).any()
    for edge, ends in enumerate(chains.ends):
        assert not set(chains[edge][1:-1]) & set(chains.corners)
        assert list(chains[edge][[0, -1]]) == ([chains[edge][0]] * 2 if ends[0] < 0 else list(chains.corners[ends]))


def test_updating_the_segments_after_an_edit_gives_those_of_the_whole_mesh():
    before, changed = spotted_ball(0), np.zeros(len(spotted_ball(0).points), bool)
    edited = before.points[before.triangles[:, 0], 2] > 20
    changed[before.triangles[edited]] = True
    after = Mesh(before.points, before.triangles, np.where(edited, spotted_ball(1).labels, before.labels))
    updated = update_segments(find_segments(before), after, changed)
    assert not any_corner(changed, before.triangles).all()
    assert as_set(updated.T) == as_set(find_segments(after).T) != as_set(find_segments(before).T)
    assert np.array_equal(join_segments(updated, len(changed)).points, find_chains(after).points)
