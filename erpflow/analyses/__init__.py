"""The methods, one per folder. Each declares itself through `erpflow.plugins`, and imports no other."""
