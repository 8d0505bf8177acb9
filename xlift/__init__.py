"""Simulate extreme weather that has not been observed yet."""
