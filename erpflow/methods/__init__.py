"""The mathematics, on plain NumPy arrays. A *point* is one channel at one sample."""
