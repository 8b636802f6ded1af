"""Triangle meshes of the section: geometry, sizes, Gmsh, grading and import."""
