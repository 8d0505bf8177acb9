"""The synthetic records of the demo, the examples and the tests."""
