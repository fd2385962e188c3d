# A simulated study like that of Pernet et al.: three kinds of face, each seen three times. Trials are
# weighted within subjects, and the coefficients go to a repeated-measures test. It needs no files.
erpflow: 1
title: Faces × repetition, a two-level analysis (simulated)
parameters:
  subjects: 18
  method: wls           # weighted least squares; the other choices are ols and irls
  alpha: 0.05
data:
  simulate:
    subjects: $subjects
    rate: 125 Hz
    window: [-100 ms, 600 ms]
    noise: 5 uV
    artefacts: 0.1      # these trials are not rejected, but get low weights
    trials: {famous/1: 16, famous/2: 16, famous/3: 16, unfamiliar/1: 16, unfamiliar/2: 16,
             unfamiliar/3: 16, scrambled/1: 16, scrambled/2: 16, scrambled/3: 16}
    components:
      P1: {latency: 100 ms, width: 45 ms, amplitude: 4 uV, position: [0 cm, -6 cm, 0.5 cm]}
      N170: {latency: 170 ms, width: 60 ms, amplitude: {scrambled/*: -3 uV, "*": -7 uV},
             position: [3.5 cm, -4 cm, 0 cm]}
      late: {latency: 400 ms, width: 180 ms, amplitude: {"*/2": 5 uV, "*": 2 uV}}
  factors:
    face: {famous: famous/*, unfamiliar: unfamiliar/*, scrambled: scrambled/*}
    repetition: {first: "*/1", second: "*/2", third: "*/3"}
steps:
  subjects:
    - baseline
    - glm: {formula: "0 + face:repetition", method: $method}
  group:
    - from: subjects
    - anova: {within: [face, repetition], statistic: hotelling, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tfce], alpha: $alpha}
