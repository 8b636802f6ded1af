"""A crew's raw file to a section. The file is made up, and these are its true wire and ground."""

from pathlib import Path

import csamt_skfem as cs
from csamt_skfem import inversion, view

here = Path(__file__).parent
found = inversion.invert_line(cs.read_soundings(here / "crew.avg"), explain=print)
view.write_report(found, "report.html")

truth = cs.load_model(here / "crew_truth.toml")
print(f"The wire is guessed at {found.sources[0].wire.distance:.0f} m, and truly lies at 4000 m.")
ax = view.plot_inversion(found)
ax.plot(*truth.bodies[0].shape.exterior.xy, "k:")
ax.figure.set_size_inches(11, 5.6)
ax.figure.savefig("crew_line.png", dpi=90)

style = view.Style(paper="A4", title="Line 1", client="A made-up mine")
view.write_plate(found, "section.pdf", style)
view.write_plate(found, "plate.png", style)
