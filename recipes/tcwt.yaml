# A simulated passive oddball study, classified trial by trial as in Bostanov (2015). It needs no files.
erpflow: 1
title: Single-trial classification by t-CWT (simulated)
parameters:
  subjects: 4
  classifier: stepdown      # the other choices are shrinkage and combined
data:
  simulate:
    subjects: $subjects
    trials: {deviant: 40, standard: 160}
    montage: biosemi16
    window: [-100 ms, 600 ms]
    noise: 5 uV
    artefacts: 0.03
    components:
      N1: {latency: 100 ms, width: 50 ms, amplitude: -4 uV, position: [0 cm, 1 cm, 4 cm]}
      MMN: {latency: 170 ms, width: 60 ms, amplitude: {deviant: -6 uV}, position: [0 cm, 3 cm, 3 cm]}
      P3a: {latency: 300 ms, width: 100 ms, amplitude: {deviant: 7 uV}, position: [0 cm, 0 cm, 4 cm]}
steps:
  trials:
    - baseline
    - select: {channels: [Fz, Cz, Pz, F3, F4, C3, C4, P3, P4], window: [0 ms, 600 ms]}
  individual:
    - from: trials
    - tcwt: {contrast: deviant - standard, classifier: $classifier, priors: observed}
  group:
    - from: trials
    - tcwt: {contrast: deviant - standard, classifier: $classifier, variance: average,
             validate: {leave_out: subject}}
