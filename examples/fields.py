"""The 3D field of a 2.5D solution: a section, a fence diagram and current streamlines."""

import shapely

import csamt_skfem as cs
from csamt_skfem import view

model = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    bodies=[cs.Body(resistivity=3, polygon=shapely.box(-150, 200, 250, 450))],
    sources=[cs.Wire(points=[(0, -600), (0, 600)], current=10)],
    survey=cs.Survey(frequencies=[4], stations=cs.Stations(x=1500, y=range(-800, 801, 200))),
    solver=cs.Solver(tolerance=0.03),
)
solution = cs.solve_fields(model, frequency=4)
box = (-700, 1600, -1100, 1100, 0, 900)
section = view.plot_fields(solution, 600, "E", part="secondary", bounds=box)
view.save_scene(section, "field_section.png")
view.save_scene(view.plot_fields(solution, [150, 850, 1500], "J", bounds=box), "fence.png")
around_wire = (-900, 900, -1100, 1100, 0, 900)
view.save_scene(view.plot_streamlines(solution, bounds=around_wire), "streamlines.png")
