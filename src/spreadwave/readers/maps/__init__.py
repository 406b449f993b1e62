"""Maps in: ESRI ASCII, GeoTIFF and netCDF, brought onto one grid, and tables of sightings."""
