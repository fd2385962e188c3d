# Microstates of a simulated oddball study, as in Pascual-Marqui, Michel & Lehmann (1995).
# It needs no files.
erpflow: 1
title: ERP microstates (simulated)
parameters:
  subjects: 12
  states: [1, 9]
data:
  simulate:
    subjects: $subjects
    trials: {rare: 40, frequent: 40}
    window: [-100 ms, 600 ms]
    noise: 5 uV
    components:
      N1: {latency: 100 ms, width: 60 ms, amplitude: -6 uV, position: [0 cm, -5 cm, 1 cm]}
      P2: {latency: 200 ms, width: 80 ms, amplitude: 5 uV, position: [0 cm, 3 cm, 4 cm]}
      P3a: {latency: 320 ms, width: 100 ms, amplitude: {rare: 7 uV, frequent: 3 uV}, position: [3 cm, 0 cm, 3 cm]}
      P3b: {latency: 450 ms, width: 140 ms, amplitude: {rare: 8 uV}, position: [-2 cm, -3 cm, 3 cm]}
steps:
  erps:
    - baseline
    - average
  states:
    - from: erps
    - microstates: {states: $states, window: [40 ms, 600 ms], contrast: rare - frequent}
  two_levels:         # maps of each subject, clustered into the group's
    - from: erps
    - microstates: {states: 4, window: [40 ms, 600 ms], levels: 2}
  shape:
    - from: erps
    - tanova: {contrast: rare - frequent, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tmax]}
  strength:
    - from: erps
    - gfp
    - ttest: {contrast: rare - frequent, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tmax]}
