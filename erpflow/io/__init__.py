"""Files and MNE objects to and from lazy labelled data, and the simulator."""
