"""Read BIDS data sets: their recordings, and the sidecar files that describe them."""
