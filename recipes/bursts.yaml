# A simulated study with two bursts of oscillation, both only after targets. It needs no files.
# The beta burst has another phase in every trial. It shows in total and induced power, and not in
# the ERP. The theta burst is phase-locked. It also shows in the ERP, evoked power and coherence.
erpflow: 1
title: Induced and phase-locked bursts (simulated)
parameters:
  subjects: 12
  frequencies: {from: 5 Hz, to: 30 Hz, number: 10}
  baseline: [-400 ms, -200 ms]
  window: [0 ms, 800 ms]
data:
  simulate:
    subjects: $subjects
    trials: {target: 30, standard: 30}     # Coherence needs equal numbers of trials.
    montage: biosemi16
    rate: 100 Hz
    window: [-700 ms, 1100 ms]             # The wavelets need 290 ms beyond what is analysed.
    bursts:
      theta:
        {frequency: 7 Hz, latency: 200 ms, width: 200 ms, amplitude: {target: 6 uV}, phase: locked,
         position: [0 cm, 3 cm, 4 cm]}
      beta:
        {frequency: 20 Hz, latency: 550 ms, width: 250 ms, amplitude: {target: 5 uV},
         position: [-3 cm, -1 cm, 4 cm]}
steps:
  erp:
    - baseline: {window: $baseline}
    - average
    - ttest: {contrast: target - standard, window: $window}
    - correct: {methods: [cluster, tmax]}
  power:
    - time_frequency: {frequencies: $frequencies, baseline: $baseline, decimate: 2}
  total:
    - from: power
    - ttest: {contrast: target - standard, window: $window}
    - correct: {methods: [cluster, tmax]}
  induced:
    - time_frequency: {frequencies: $frequencies, kind: induced, baseline: $baseline, decimate: 2}
    - ttest: {contrast: target - standard, window: $window}
    - correct: {methods: [cluster]}
  evoked:
    - time_frequency: {frequencies: $frequencies, kind: evoked, decimate: 2}
    - ttest: {contrast: target - standard, window: $window}
    - correct: {methods: [cluster]}
  coherence:
    - time_frequency: {frequencies: $frequencies, kind: itc, decimate: 2}
    - ttest: {contrast: target - standard, window: $window}
    - correct: {methods: [cluster]}
