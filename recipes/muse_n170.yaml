# Faces and houses, recorded with a four-channel headset as CSV files (A. Barachant, NeuroTechX).
#   erpflow run muse_n170 -p data=FOLDER
erpflow: 1
title: Faces against houses (Muse headset; data of A. Barachant)
parameters:
  data: muse_n170
  alpha: 0.05
data:
  files: $data/run-{run}.csv
  conditions: {face: 2, house: 1}
steps:
  n170:
    - filter: {highpass: 1 Hz, lowpass: 30 Hz}
    - epoch: {window: [-100 ms, 600 ms]}
    - baseline
    - reject: {peak_to_peak: 75 uV}
    - ttest: {contrast: face - house, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tmax], neighbours: none, alpha: $alpha}   # the channels are too far apart to be neighbours
