# Spatial filters and the combined classifier are fitted to two simulated people. Hotelling's test
# then asks whether ten other people show the same effect. It needs no files.
erpflow: 1
title: Spatial filters, a combined classifier, and a test in new subjects (simulated)
parameters:
  filters: 3
data:
  simulate:
    subjects: 12
    trials: {target: 30, standard: 90}
    montage: biosemi16
    window: [-100 ms, 700 ms]
    noise: 8 uV
    components:
      N1: {latency: 100 ms, width: 50 ms, amplitude: -4 uV, position: [0 cm, 1 cm, 4 cm]}
      N2: {latency: 200 ms, width: 60 ms, amplitude: {target: -4 uV}, position: [0 cm, 3 cm, 3 cm]}
      P3: {latency: 350 ms, width: 120 ms, amplitude: {target: 6 uV}, position: [0 cm, -2 cm, 4 cm]}
steps:
  trials:
    - baseline
  pilot:
    - from: trials
    - select: {where: {subject: ["01", "02"]}}
  filtered:
    - from: pilot
    - tcwt: {contrast: target - standard, window: [0 ms, 700 ms], cutoff: 12 Hz, group: true,
             spatial_filters: $filters, validate: {folds: 5}, resamples: 99}
  combined:
    - from: pilot
    - tcwt: {contrast: target - standard, window: [0 ms, 700 ms], cutoff: 12 Hz, group: true,
             classifier: combined, validate: {folds: 5}, resamples: 0}
  new_subjects:
    - from: trials
    - select: {where: {subject: ["03", "04", "05", "06", "07", "08", "09", "10", "11", "12"]}}
    - average
    - tcwt_test: {model: filtered, contrast: target - standard}
