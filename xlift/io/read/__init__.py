"""Opens the user's gridded files, polygons and fields."""
