"""Settle each channel's name, type, unit and position."""
