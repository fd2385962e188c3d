# The simulated study in 0.2.0.zip. Its steps store what release 0.2.0 added to format 1.
erpflow: 1
title: Signals, measures and tests (simulated)
data:
  simulate:
    subjects: 6
    groups: [young, old]
    trials: {target: 12, standard: 12}
    montage: biosemi16
    rate: 50 Hz
    window: [-100 ms, 400 ms]
    artefacts: 0.1
    components:
      P3: {latency: 280 ms, width: 140 ms, amplitude: {target: 8 uV, standard: 2 uV}}
steps:
  erps: [select: {channels: [Fz, C3, Cz, C4, Pz]}, baseline, reject: {peak_to_peak: 100 uV}, average]
  points: [from: erps, ttest: {contrast: target - standard}, correct: {methods: [cluster, tmax]}]
  amplitude: [from: erps, measure: {window: [200 ms, 360 ms], channels: Pz}]
  factorial: [from: amplitude, anova: {within: condition, between: group}]
