"""The risk functional of a field, its distribution, and the events and periods that follow."""
