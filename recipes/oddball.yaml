# A simulated oddball study, from continuous EEG to corrected statistics. It needs no files.
erpflow: 1
title: Visual oddball (simulated)
parameters:
  subjects: 16
  alpha: 0.05
  p3: 8 uV            # the size of the planted effect; try -p "p3=0 uV"
data:
  simulate:
    subjects: $subjects
    trials: {target: 30, standard: 90}
    continuous: true
    artefacts: 0.08
    components:
      P1: {latency: 100 ms, width: 45 ms, amplitude: 4 uV, position: [0 cm, -6 cm, 0.5 cm]}
      N1: {latency: 170 ms, width: 60 ms, amplitude: -5 uV, position: [1 cm, -5 cm, 1 cm]}
      P2: {latency: 240 ms, width: 80 ms, amplitude: 3 uV, position: [0 cm, 2 cm, 4 cm]}
      P3: {latency: 400 ms, width: 200 ms, amplitude: {target: $p3}, position: [0 cm, -2.5 cm, 3 cm]}
steps:
  erps:
    - filter: {highpass: 0.1 Hz, lowpass: 30 Hz}
    - epoch: {window: [-200 ms, 800 ms]}
    - baseline: {window: [-200 ms, 0 ms]}
    - reject: {peak_to_peak: 150 uV}
    - reject_pca
    - average
  p3:
    - from: erps
    - ttest: {contrast: target - standard, window: [100 ms, 800 ms]}
    - correct:
        methods: [cluster, tmax, fdr_bh]
        alpha: $alpha
