"""Read files and MNE objects as lazy labelled data, convert back to MNE, and simulate studies."""
