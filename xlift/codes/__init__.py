"""The code of every warning and note, with what it means.

Programs filter by these codes, so one that has been released keeps its meaning. `make generated`
lists them in docs/warnings.md.
"""

from xlift.codes import losses, method, reading, running

SUBJECTS = {
    "Reading": reading.CODES,
    "The method": method.CODES,
    "Basins and losses": losses.CODES,
    "A run": running.CODES,
}
CODES = {code: meaning for table in SUBJECTS.values() for code, meaning in table.items()}

# Stores of formats 1 and 2 kept no codes. These words tell those that their reports depend on.
EARLIER_WORDS = {
    "strong-season": " has a strong season ",
    "strong-trend": " has a strong trend ",
    "synthetic": "This record is synthetic",
    "test-left-out": " is left out. ",
}
