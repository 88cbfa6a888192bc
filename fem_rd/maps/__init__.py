"""Maps: outlines, polygons and rasters in any coordinate system, and their values on a mesh."""
