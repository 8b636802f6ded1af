"""From a GeoTIFF of made-up mountains to a 3D scene, with the wire in the next valley."""

import numpy as np
import rasterio

import csamt_skfem as cs

east, north = np.meshgrid(np.arange(-3000, 3001, 30.0), np.arange(3000, -3001, -30.0))
height = 900 + 260 * np.exp(-((east - 300) ** 2 + (north + 200) ** 2) / 700**2)
height += 180 * np.exp(-(((north + 1300 + 0.3 * east) / 500) ** 2))
corner = rasterio.Affine(30, 0, 496_985, 0, -30, 5_203_015)
keys = {"height": 201, "width": 201, "count": 1, "dtype": "float32", "crs": "EPSG:32633"}
with rasterio.open("mountains.tif", "w", transform=corner, **keys) as file:
    file.write(height.astype("float32"), 1)

with open("mountains.toml", "w") as file:
    file.write("""
    frame = { origin = [500000, 5200000], bearing = 90, crs = "EPSG:32633" }
    earth = { resistivity = [200], terrain = "mountains.tif" }
    source = [{ type = "wire", points = [[-2200, -500], [-2200, 500]] }]
    solver = { tolerance = 0.02 }
    [survey]
    frequencies = [64]
    stations = { x = 200, y = [-600, -400, -200, 0, 200, 400, 600, 800], length = 100 }
    """)
model = cs.load_model("mountains.toml")
result = cs.simulate(model)
print(result.attrs["terrain"])
print("Cagniard resistivity over uniform rock of 200 ohm·m:", result.rho_yx.values.round().ravel())
cs.view.save_scene(cs.view.plot_block(model, cmap="summer", camera=(140, 30)), "terrain.png")
