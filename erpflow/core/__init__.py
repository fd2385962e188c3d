"""Define what every other layer shares: dimensions, units, sensors and errors."""
