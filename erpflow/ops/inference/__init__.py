"""The t test and the corrections, with the designs and results that all tests share."""
