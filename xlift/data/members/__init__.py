"""The members of an ensemble, taken as more years of one climate."""
