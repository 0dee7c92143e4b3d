"""Scenario models and confidence intervals."""
