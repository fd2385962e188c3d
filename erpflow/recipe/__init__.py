"""From a recipe in YAML to a validated plan. Reading a recipe never runs code."""
