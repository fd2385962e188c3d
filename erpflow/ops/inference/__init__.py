"""This package holds the t test, the corrections, and the designs and results of all tests."""
