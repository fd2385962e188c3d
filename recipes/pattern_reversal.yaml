# A simulated pattern-reversal experiment like that of Carbonell et al. (2004): one subject, whose
# occipital response is large, small or absent, depending on the condition. It needs no files.
erpflow: 1
title: Pattern reversal, from the scalp to the sources (simulated)
parameters:
  alpha: 0.05
data:
  simulate:
    subjects: 1
    trials: {high: 300, low: 300, none: 300}
    montage: biosemi64
    rate: 200 Hz
    window: [-200 ms, 500 ms]
    variability: 0
    components:
      P100: {latency: 125 ms, width: 40 ms, amplitude: {high: 8 uV, low: 4 uV}, position: [1 cm, -5.5 cm, 1 cm]}
steps:
  trials:
    - filter: {lowpass: 30 Hz}
    - baseline: {window: [-50 ms, 0 ms]}
  high:
    - from: trials
    - rft: {contrast: high, window: [0 ms, 350 ms], alpha: $alpha, resamples: 1000,
            montage: {left - right: O1 - O2, occipital: [O1, Oz, O2]}}
    - rft_sources
  low:
    - from: trials
    - rft: {contrast: low, window: [0 ms, 350 ms], alpha: $alpha}
    - rft_sources
  none:
    - from: trials
    - rft: {contrast: none, window: [0 ms, 350 ms], alpha: $alpha}
