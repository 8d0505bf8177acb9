"""Direct Sampling (Mariethoz, Renard and Straubhaar, 2010) of fields and episodes on a lattice."""
