"""This package draws the figures and tables of sweeps and calibrations for the report.

Only notebooks import it.
"""
