"""The part of the report that shows the independent components."""
