# A simulated study of faces and houses, decoded at every sample. It needs no files.
# A brief response at 170 ms is followed by a lasting one with another map. So the early classifiers
# work only at their own time, and the late ones generalise to each other.
erpflow: 1
title: Decoding over time, with temporal generalisation (simulated)
parameters:
  subjects: 12
data:
  simulate:
    subjects: $subjects
    trials: {face: 60, house: 40}
    montage: biosemi16
    window: [-100 ms, 600 ms]
    noise: 5 uV
    artefacts: 0.03
    components:
      P1: {latency: 100 ms, width: 40 ms, amplitude: 4 uV, position: [0 cm, -5 cm, 2 cm]}
      N170: {latency: 170 ms, width: 50 ms, amplitude: {face: -5 uV}, position: [4 cm, -4 cm, 1 cm]}
      late: {latency: 420 ms, width: 200 ms, amplitude: {face: 5 uV}, position: [0 cm, 0 cm, 4 cm]}
steps:
  trials:
    - baseline
    - reject: {peak_to_peak: 100 uV}
    - resample: {rate: 50 Hz}
  scores:
    - from: trials
    - decode: {contrast: face - house}
  above_chance:
    - from: scores
    - ttest: {tail: greater}
    - correct: {methods: [cluster, tmax]}
  generalisation:
    - from: trials
    - decode: {contrast: face - house, generalise: true}
    - ttest: {tail: greater}
    - correct: {methods: [cluster, tmax]}
