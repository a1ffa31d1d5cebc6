"""PyPSA's own files: netCDF, CSV folders and workbooks."""
