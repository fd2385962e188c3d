"""The parts of the reader for text tables of samples, which `formats/table.py` puts together."""
