# The simulated study in format-1.zip. It is as small as every kind of result allows.
erpflow: 1
title: Every kind of result (simulated)
seed: 1
parameters:
  forming: 0.05
data:
  simulate:
    subjects: 8
    groups: [young, old]
    trials: {target: 20, standard: 20}
    montage: biosemi16
    rate: 50 Hz
    window: [-100 ms, 400 ms]
    noise: 3 uV
    artefacts: 0.04
    components:
      N1: {latency: 100 ms, width: 80 ms, amplitude: -6 uV, position: [0 cm, -5 cm, 1 cm]}
      P3: {latency: 280 ms, width: 140 ms, amplitude: {target: 8 uV, standard: 2 uV}, position: [2 cm, -2 cm, 4 cm]}
steps:
  trials:
    - select: {channels: [Fz, F3, F4, C3, Cz, C4, Pz, Oz]}
    - baseline
    - reject_pca: {cutoff: 10 Hz}
  erps:
    - from: trials
    - average
  amplitude:
    - from: trials
    - measure: {kind: mean_amplitude, window: [200 ms, 360 ms], channels: [Cz, Pz]}
  strength:
    - from: erps
    - gfp
  coefficients:
    - from: trials
    - glm: {formula: 0 + condition, method: wls, window: [100 ms, 300 ms], channels: [Cz, Pz]}
  points:
    - from: erps
    - ttest: {contrast: target - standard, window: [0 ms, 400 ms]}
    - correct: {methods: [{cluster: {p: $forming}}, tmax, fdr_bh]}
  factorial:
    - from: erps
    - anova: {within: condition, between: group, window: [200 ms, 360 ms], channels: [Cz, Pz]}
    - correct: {methods: [tmax], resamples: 199}
  shape:
    - from: erps
    - tanova: {contrast: target - standard, window: [0 ms, 400 ms]}
    - correct: {methods: [tmax]}
  amplitude_test:
    - from: amplitude
    - ttest: {contrast: target - standard}
  strength_test:
    - from: strength
    - ttest: {contrast: target - standard, window: [0 ms, 400 ms]}
    - correct: {methods: [tmax]}
  classifier:
    - from: trials
    - tcwt: {contrast: target - standard, window: [0 ms, 400 ms], channels: [Cz, Pz], cutoff: 10 Hz,
             points_per_scale: 5, group: true, validate: split_half, resamples: 39}
  scores:
    - from: trials
    - tcwt: {model: classifier}
    - average
  scores_test:
    - from: scores
    - ttest: {contrast: target - standard}
  states:
    - from: erps
    - microstates: {window: [40 ms, 400 ms], states: [1, 4], restarts: 5, contrast: target - standard, resamples: 99}
  sources:
    - from: erps
    - rft: {contrast: target - standard, window: [0 ms, 400 ms], components: 4, montage: [Cz - Pz]}
    - rft_sources: {spacing: 25 mm}
save: [amplitude, strength, coefficients, classifier, scores]
sweep:
  forming: [0.05, 0.01]
