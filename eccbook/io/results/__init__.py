"""Star fits and populations as netCDF files, in formats that every later release opens."""
