"""Write stored waveforms and measures as files for other programs, such as R and MNE-Python."""
