# The simulated study in 0.3.0.zip. Its steps store what release 0.3.0 added to format 1.
erpflow: 1
title: Mixed models and overlapping responses (simulated)
data:
  simulate:
    subjects: 5
    trials: {noun: 10, verb: 10}
    items: {number: 20, design: between}
    montage: biosemi16
    rate: 50 Hz
    continuous: true
    interval: 700 ms
    jitter: 0.3
    components:
      N400: {latency: 280 ms, width: 140 ms, amplitude: {noun: -8 uV, verb: -2 uV}, item_sd: 1 uV}
steps:
  clean: [select: {channels: [Fz, Cz, Pz]}, filter: {highpass: 0.5 Hz, design: butterworth, order: 2}]
  mixed:
    - from: clean
    - epoch: {window: [-100 ms, 400 ms]}
    - lmm: {formula: "condition + (1 | subject) + (1 | item)", test: condition}
    - correct: {methods: [tmax, fdr_bh], resamples: 99}
  separated: [from: clean, deconvolve: {window: [-100 ms, 400 ms]}]
