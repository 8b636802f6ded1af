"""A structure that no builder has, drawn in pygmsh: a conductive pipe with a resistive core."""

import pygmsh

import csamt_skfem as cs

FAR = 60_000
with pygmsh.geo.Geometry() as geometry:
    core = geometry.add_circle([0, -400], 120)
    pipe = geometry.add_circle([0, -400], 220, holes=[core.curve_loop])
    left, right = (geometry.add_point([y, 0], FAR / 2) for y in (-FAR, FAR))
    ground = geometry.add_line(left, right)
    for name, height, holes in (("air", FAR, []), ("host", -FAR, [pipe.curve_loop])):
        a, b = (geometry.add_point([y, height], FAR / 2) for y in (FAR, -FAR))
        sides = [geometry.add_line(*ends) for ends in ((right, a), (a, b), (b, left))]
        outline = geometry.add_curve_loop([ground, *sides])
        geometry.add_physical(geometry.add_plane_surface(outline, holes), name)
    geometry.add_physical(core.plane_surface, "core")
    geometry.add_physical(pipe.plane_surface, "pipe")
    geometry.set_mesh_size_callback(
        lambda dim, tag, y, up, *_: max(50, 0.5 * abs(y + 1j * (up + 400)) - 60)
    )
    mesh = cs.import_mesh(geometry, {"host": 200, "pipe": 5, "core": 2000})

model = cs.Model(
    mesh=mesh,
    sources=[cs.Wire(points=[(-400, -2500), (400, -2500)])],
    survey=cs.Survey(frequencies=[64], stations=cs.Stations(y=range(-600, 601, 200))),
    solver=cs.Solver(tolerance=0.03),
)
print(cs.simulate(model).rho_xy.squeeze().to_pandas())
scene = cs.view.plot_mesh(model, bounds=(0, 1, -900, 900, 0, 900))
cs.view.save_scene(scene, "pygmsh_structure.png")
