"""Parts with the features of production CAD. Each takes `u`, which draws a size between two bounds."""

import numpy as np
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeWire
from OCP.BRepOffsetAPI import BRepOffsetAPI_ThruSections
from OCP.GeomAPI import GeomAPI_PointsToBSpline
from OCP.gp import gp_Ax2, gp_Circ, gp_Dir, gp_Elips, gp_Pnt

from brdf_jax.cad.containers import Array1_gp_Pnt
from brdf_jax.cad.shapes import compound
from tests.reconstruction import modelling as m
from tests.reconstruction.modelling import X, Y, Z

PARTS = {}


def part(function):
    PARTS[function.__name__] = function
    return function


def make(name, seed=0, turned=True):
    random = np.random.default_rng([seed, *name.encode()])
    shape = PARTS[name](lambda low, high: round(random.uniform(low, high), 2))
    return m.turned(shape, random) if turned else shape


def _ring(count, radius):
    return [(radius * np.cos(a), radius * np.sin(a)) for a in np.arange(count) * 2 * np.pi / count]


def _rounded(x, y, z, radius, at=(0, 0, 0)):
    return m.fillet(m.box(x, y, z, at), radius, lambda _x, _y, h: at[2] + 1e-3 < h < at[2] + z - 1e-3)


@part
def drilled_block(u):
    return m.cut(m.box(40, u(24, 32), 16), m.cylinder(u(3, 5), 16, (-9, 0, 0)), m.cylinder(u(3, 5), 9, (9, 1, 7)))


@part
def soap(u):
    return m.fillet(m.box(40, u(20, 35), u(14, 25)), u(2, 6))


@part
def lid(u):
    return m.fillet(_rounded(40, u(25, 35), 12, u(6, 9)), u(1.5, 4), lambda x, y, z: z == 12)


@part
def tight_lid(u):
    """The corners are tori whose tube is wider than their hole."""
    return m.fillet(_rounded(40, u(25, 35), 12, 6), u(3.5, 5), lambda x, y, z: z == 12)


@part
def mitred_fillets(u):
    return m.fillet(m.box(40, u(20, 35), 15), u(2, 6), lambda x, y, z: z == 15)


@part
def chamfered_block(u):
    return m.chamfer(m.box(40, u(20, 35), u(14, 25)), u(1.5, 4))


@part
def chamfered_lid(u):
    return m.chamfer(_rounded(40, u(25, 35), 12, u(5, 9)), u(1.5, 3), lambda x, y, z: z == 12)


@part
def countersunk_plate(u):
    r = u(2, 3)
    sunk = [m.cylinder(r, 12, (-12, 0, 0)), m.cone(r, r + 3, 3, (-12, 0, 9))]
    bored = [m.cylinder(r, 12), m.cylinder(r + 2, 4, (0, 0, 8))]
    drilled = [m.cylinder(3, 6, (12, 0, 6)), m.cone(3, 0, 1.8, (12, 0, 6), -Z)]
    return m.cut(m.box(40, u(18, 28), 12), *sunk, *bored, *drilled)


@part
def shaft(u):
    a, b = u(5, 7), u(11, 14)
    body = m.revolve([(0, 0), (a, 0), (a, 14), (b, 14), (b, 24), (a + 2, 30), (a + 2, 40), (0, 40)])
    body = m.fillet(body, u(1.5, 3), lambda x, y, z: z == 14 and np.hypot(x, y) < a + 0.1)
    return m.chamfer(body, 1.5, lambda x, y, z: z in (0, 40))


@part
def pulley(u):
    body = m.revolve([(4, 0), (20, 0), (20, 3), (u(12, 15), 8), (20, 13), (20, 16), (9, 16), (8, 24), (4, 24)])
    return m.fillet(body, u(1.5, 2.5), lambda x, y, z: z == 8 or (z == 16 and np.hypot(x, y) < 10))


@part
def knob(u):
    body = m.fuse(m.sphere(u(11, 14), (0, 0, 26)), m.cone(u(8, 10), 5, 20))
    return m.cut(m.fillet(body, 3, lambda x, y, z: 12 < z < 17 and np.hypot(x, y) > 4), m.cylinder(3, 9))


@part
def slotted_link(u):
    r, slot = u(7, 10), u(2.5, 4)
    body = m.fuse(m.box(26, 2 * r, 8), m.cylinder(r, 8, (-13, 0, 0)), m.cylinder(r, 8, (13, 0, 0)))
    ends = [m.cylinder(slot, 8, (x, 0, 0)) for x in (-12, 2)]
    body = m.cut(body, m.fuse(m.box(14, 2 * slot, 8, (-5, 0, 0)), *ends), m.cylinder(3, 8, (13, 0, 0)))
    return m.fillet(body, 1.5, lambda x, y, z: z == 8 and abs(y) > r - 0.1)


@part
def bracket(u):
    t = u(5, 7)
    body = m.prism([(0, 0), (40, 0), (40, t), (t, t), (t + u(-2, 2), 32), (0, 32)], 24)
    body = m.fillet(body, u(3, 6), lambda x, y, z: z == 12 and (x, y) in ((t, t), (0, 0)))
    return m.cut(body, m.cylinder(3.5, 20, (28, -5, 12), Y), m.cylinder(3.5, 20, (-5, 22, 12), X))


@part
def boss(u):
    r = u(6, 9)
    body = m.fuse(m.box(40, 32, 6), m.cylinder(r, 20))
    body = m.fillet(body, u(2, 4), lambda x, y, z: z == 6 and np.hypot(x, y) < r + 0.1)
    return m.chamfer(m.cut(body, m.cylinder(3, 20)), 1.2, lambda x, y, z: z == 20)


@part
def nut(u):
    h, r = u(14, 20), u(7, 10)
    blank = m.revolve([(r + 2, 0), (16.5, 0), (22, 3.2), (22, h - 3.2), (16.5, h), (r + 2, h), (r, h - 2), (r, 2)])
    return m.common(m.prism(_ring(6, 20), h), blank)


@part
def cross_drilled(u):
    key = m.fuse(m.box(5, 9, 9, (0, 11, 22)), *[m.cylinder(2.5, 9, (0, 6.5, z), Y) for z in (22, 31)])
    return m.cut(m.cylinder(u(9, 11), 40), m.cylinder(u(2.5, 5), 40, (-20, u(0, 2), 10), X), key)


@part
def elbow(u):
    def pipe(r):
        return m.fuse(m.torus(16, r, np.pi / 2), m.cylinder(r, 12, (16, 0, 0), -Y), m.cylinder(r, 9, (0, 16, 0), -X))

    return m.cut(pipe(u(7, 9)), pipe(u(3, 5)))


@part
def tee(u):
    def pipe(r):
        return m.fuse(m.cylinder(r, 40, (-20, 0, 0), X), m.cylinder(r, 20))

    return m.cut(pipe(u(8, 10)), pipe(u(4, 6)))


@part
def valve_ball(u):
    ball = m.common(m.sphere(20), m.box(50, 50, 32, (0, 0, -16)))
    return m.cut(ball, m.cylinder(u(6, 9), 50, (0, 0, -25)), m.box(10, u(4, 7), 40, (20, 0, -20)))


@part
def pocket(u):
    tool = m.fillet(_rounded(30, 20, 20, u(5, 7), (0, 0, 5)), u(1.5, 2.4), lambda x, y, z: z == 5)
    return m.cut(m.box(40, 30, 16), tool)


@part
def drafted_cap(u):
    top = u(14, 18)
    wedges = [[(-20, -30, 0), (20, -30, 0), (top, -30, 18), (-top, -30, 18)]]
    wedges.append([(y, x, z) for x, y, z in wedges[0]])
    body = m.common(m.extrude(m.polygon(wedges[0]), 60, Y), m.extrude(m.polygon(wedges[1]), 60, X))
    return m.fillet(m.fillet(body, 7, lambda x, y, z: 1 < z < 17), u(2, 3), lambda x, y, z: z == 18)


@part
def angled_holes(u):
    body = m.prism([(0, 0), (40, 0), (40, u(8, 14)), (u(10, 20), 28), (0, 28)], 24)
    return m.cut(body, m.cylinder(u(3, 5), 70, (10, -10, 10), (u(0.2, 0.5), 1, u(0, 0.15))), m.sphere(7, (0, 28, 24)))


@part
def sector(u):
    body = m.revolve([(8, 0), (24, 0), (24, 6), (16, 12), (16, 20), (8, 20)], u(1.5, 4.5))
    return m.fillet(body, u(1.5, 3), lambda x, y, z: z == 12 and 15.9 < np.hypot(x, y) < 16.1)


@part
def some_fillets(u):
    """Fillets that end on other faces, meet at unequal radii, and run into a chamfer."""
    body = m.cut(m.box(40, 30, 22), m.box(20, 40, 20, (12, 0, 11)))
    body = m.fillet(body, u(2, 4), lambda x, y, z: (x, z) in ((2, 11), (20, 11), (-20, 22)))
    return m.chamfer(body, u(1.5, 3), lambda x, y, z: z == 0 and abs(y) == 15)


@part
def stepped_fillets(u):
    body = m.fuse(m.box(40, 32, 8), m.box(u(16, 22), 14, 20))
    return m.fillet(body, u(2, 3.5), lambda x, y, z: z == 8 and abs(x) < 15 and abs(y) < 10)


@part
def capsule(u):
    r = u(7, 10)
    return m.fuse(m.cylinder(r, 22), m.sphere(r, (0, 0, 22)), m.cone(r, 0, u(8, 12), axis=-Z))


@part
def ball(u):
    return m.sphere(u(10, 20))


@part
def ring(u):
    return m.torus(15, u(3, 7))


@part
def hollow(u):
    return m.cut(m.box(40, 30, 24), m.sphere(u(5, 7), (-9, 0, 12)), m.box(10, 12, 10, (9, 0, 7)))


@part
def two_bodies(u):
    return compound([m.box(14, 20, u(10, 20), (-12, 0, 0)), m.cylinder(u(6, 9), 18, (12, 0, 0))])


@part
def foil(u):
    return m.cut(m.box(40, 30, u(0.05, 0.3)), m.cylinder(u(3, 6), 1, (-8, 0, 0)), m.box(8, 6, 1, (10, 3, 0)))


@part
def button(u):
    """A whole torus whose tube is wider than its hole."""
    return m.fillet(m.cylinder(10, 14), u(5.5, 7), lambda x, y, z: z == 14)


@part
def shim(u):
    """Holes about a cell in radius, in a plate thinner than a cell."""
    return m.cut(m.box(40, 24, 0.6), *[m.cylinder(u(0.9, 1.2), 1, (x, 3, 0)) for x in (-12, 9)])


@part
def cam(u):
    points = Array1_gp_Pnt(1, 5)
    for place, (x, y) in enumerate([(20, 0), (16, u(10, 16)), (2, u(14, 22)), (-12, u(8, 12)), (-20, 0)], 1):
        points.SetValue(place, gp_Pnt(x, y, 0))
    edges = [GeomAPI_PointsToBSpline(points).Curve()], [gp_Pnt(-20, 0, 0), gp_Pnt(20, 0, 0)]
    wire = BRepBuilderAPI_MakeWire(*[BRepBuilderAPI_MakeEdge(*edge).Edge() for edge in edges]).Wire()
    return m.cut(m.extrude(wire, 12), m.cylinder(3, 12, (0, 6, 0)))


def _wire(curve):
    return BRepBuilderAPI_MakeWire(BRepBuilderAPI_MakeEdge(curve).Edge()).Wire()


@part
def oval(u):
    return m.cut(m.extrude(_wire(gp_Elips(gp_Ax2(), 20, u(9, 15))), 14), m.cylinder(4, 14))


@part
def funnel(u):
    loft = BRepOffsetAPI_ThruSections(True)
    for x, z, radius in ((0, 0, 16), (u(1, 4), 15, u(8, 11)), (u(4, 8), 32, 7)):
        loft.AddWire(_wire(gp_Circ(gp_Ax2(gp_Pnt(x, 0, z), gp_Dir(*Z)), radius)))
    return loft.Shape()


@part
def blended_branch(u):
    """The fillet between two cylinders is a spline, tangent to both."""
    body = m.fuse(m.cylinder(11, 40, (-20, 0, 0), X), m.cylinder(u(5, 7), 24, axis=(0, 1, 0)))
    return m.fillet(body, u(2, 3), lambda x, y, z: abs(x) < 8 and 7 < y < 11.01 and np.hypot(x, z) > 4)


FREEFORM = ("cam", "oval", "funnel", "blended_branch")
