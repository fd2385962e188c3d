"""This package draws the plots of sweeps and calibrations, and their parts of the report."""
