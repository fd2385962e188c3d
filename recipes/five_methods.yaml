# All five of erpflow's methods on one simulated oddball study. It needs no files.
erpflow: 1
title: Five methods on one study (simulated)
parameters:
  subjects: 16
  alpha: 0.05
data:
  simulate:
    subjects: $subjects
    trials: {target: 50, standard: 50}
    rate: 125 Hz
    window: [-100 ms, 600 ms]
    noise: 5 uV
    artefacts: 0.04
    components:
      N1: {latency: 110 ms, width: 60 ms, amplitude: -6 uV, position: [0 cm, -5 cm, 1 cm]}
      P2: {latency: 220 ms, width: 80 ms, amplitude: 5 uV, position: [0 cm, 3 cm, 4 cm]}
      P3: {latency: 400 ms, width: 160 ms, amplitude: {target: 8 uV, standard: 2 uV}, position: [2 cm, -3 cm, 3 cm]}
steps:
  trials:
    - baseline
    - reject_pca
  erps:
    - from: trials
    - average
  points:                     # mass univariate tests
    - from: erps
    - ttest: {contrast: target - standard, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tmax, fdr_bh], alpha: $alpha}
  weighted:                   # trial-weighted linear models
    - from: trials
    - glm: {formula: 0 + condition, method: wls, window: [0 ms, 600 ms]}
    - ttest: {contrast: target - standard}
    - correct: {methods: [tfce], alpha: $alpha, resamples: 1000}
  classified:                 # t-CWT
    - from: trials
    - tcwt: {contrast: target - standard, window: [0 ms, 600 ms], channels: [Fz, Cz, Pz, C3, C4, P3, P4],
             cutoff: 15 Hz, validate: {folds: 5}, alpha: $alpha}
  states:                     # microstates
    - from: erps
    # The paper's criterion, which is the default, chooses 7 states for these three sources. It
    # assumes noise that is independent between channels, and this noise is not. We chose the
    # silhouette knowing the answer. For real data, choose the criterion before you see the result.
    - microstates: {window: [60 ms, 560 ms], states: [2, 7], criterion: silhouette,
                    smoothing: {half_width: 16 ms}, contrast: target - standard, alpha: $alpha}
  sources:                    # random field theory
    - from: erps
    - rft: {contrast: target - standard, window: [0 ms, 600 ms], components: 6, alpha: $alpha}
    - rft_sources
  p3:                         # the classic mean amplitude in a time window
    - from: trials
    - measure: {kind: mean_amplitude, window: [300 ms, 500 ms], channels: [Pz, P4, CP2], pool: true}
  window:
    - from: p3
    - ttest: {contrast: target - standard}
