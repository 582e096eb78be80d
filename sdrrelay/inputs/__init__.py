"""Users' YAML files and link tables, with their faults explained."""
