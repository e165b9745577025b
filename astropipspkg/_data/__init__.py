"""The edge of the package: the user's arrays, units and times in; plain arrays in days out."""
