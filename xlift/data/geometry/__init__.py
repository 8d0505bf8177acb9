"""Where the cells are, and which of them a site or a region covers."""
