"""Join a table with one row per trial to the trials of a recording."""
