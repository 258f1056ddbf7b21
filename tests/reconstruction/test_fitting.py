"""Fitting and closing, on exact samples and with no OpenCascade."""

import numpy as np
import pytest

from brdf_jax.geometry.fitting import linearised
from brdf_jax.geometry.primitives import ROTATION, Cone, Cylinder, Plane, Sphere, Torus, primitive_of, project, state_of
from brdf_jax.geometry.vectors import unit
from brdf_jax.reconstruction.constraints.incidence import Incidences, Site
from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.evidence.redistancing import redistanced
from brdf_jax.reconstruction.fitting.least_squares import fit_simplest
from brdf_jax.reconstruction.fitting.segmentation import find_patches
from brdf_jax.reconstruction.fitting.splines import fit_spline
from tests.reconstruction import spoiling

SHAPES = {Plane: (), Cylinder: (7.0,), Sphere: (9.0,), Cone: (8.0, 0.5), Torus: (4.0, 12.0)}
X, Y, Z = np.eye(3)


def samples_of(kind, sense, random):
    surface = kind(random.uniform(20, 40, 3), unit(random.normal(size=3)), *SHAPES[kind])
    spans = [10 if kind is Plane else 2, 1.2 if kind in (Sphere, Torus) else 8]
    feet = surface.at(random.uniform(0, spans, (400, 2)))
    normals, heights = surface.evaluate(feet)[1], random.uniform(-1.5, 1.5, 400)
    rough = unit(normals + random.normal(0, 0.02, normals.shape))
    return surface, Samples(feet + heights[:, None] * normals, sense * heights, sense * rough)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("kind", SHAPES)
def test_the_simplest_primitive_is_found_in_spite_of_outliers(kind, sense):
    random = np.random.default_rng(0)
    surface, samples = samples_of(kind, sense, random)
    samples.values[:8] += 0.3
    fit = fit_simplest(samples, noise=0)
    assert fit.surface.kind == kind.kind
    assert np.abs(fit.surface.distance(project(surface, samples.points))).max() < 2e-3


@pytest.mark.parametrize("kind", SHAPES)
def test_jacobians_match_differences(kind):
    surface, samples = samples_of(kind, 1, np.random.default_rng(1))
    state = state_of(surface)
    (values,), (jacobian,) = linearised(kind, state[None], samples.points[None])
    for column, step in enumerate(1e-6 * np.eye(8)[: 6 + len(SHAPES[kind])]):
        step[ROTATION] = np.cross(step[ROTATION], surface.axis)
        slope = (primitive_of(kind, state + step).distance(samples.points) - values) / 1e-6
        np.testing.assert_allclose(jacobian[:, column], slope, atol=1e-3)


def test_closing_rests_a_fillet_on_its_plane():
    surfaces = [Plane(np.zeros(3), Z), Cylinder(5.2 * Z, unit(X + 0.01 * Z), 5.0)]
    contacts = Incidences([Site(np.outer([-5, 0, 5], X) + 0.3 * Y, (0, 1), [(0, 1)])], surfaces, set())
    freedom = np.diag(np.repeat([0, 0.1], 8))
    contacts.close(freedom, np.geomspace(0.02, 1e-4, 7))
    plane, fillet = contacts.surfaces
    assert np.array_equal(plane.axis, Z)
    assert abs(fillet.axis @ Z) < 1e-4
    assert fillet.origin[2] == pytest.approx(fillet.radius, abs=1e-4)
    assert fillet.radius == pytest.approx(5.1, abs=0.02)


def test_closing_brings_four_planes_to_one_vertex():
    normals = unit(np.array([X + Z, Y + Z, Z - X, Z - Y]))
    surfaces = [Plane(gap * normal, normal) for gap, normal in zip([0.2, 0, 0.1, 0], normals, strict=True)]
    contacts = Incidences([Site(np.zeros((1, 3)), range(4), [])], surfaces, set())
    contacts.settle(1e-3)
    assert contacts.worst_gap() > 0.05
    contacts.close(0.1 * np.eye(32), [1e-3] * 3)
    assert contacts.worst_gap() < 1e-4


def test_a_face_within_one_cell_gets_no_spline():
    points = 10 + np.random.default_rng(0).uniform(0, 0.05, (30, 3))
    assert fit_spline(Samples(points, np.zeros(30), unit(points - 10.025)), 0.0) is None


def test_no_spline_is_crumpled_through_a_udf_that_is_no_face():
    """Two cubes, with UDFs of noise."""
    patches = find_patches(redistanced(FieldAnalysis(spoiling.hostile(12))))
    assert patches and "spline" not in {patch.surface.kind for patch in patches}
