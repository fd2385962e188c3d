# A simulated study in which people answer later in hard trials than in easy ones. It needs no files.
# The brain's activity after the stimulus, and around the key press, is the same in both conditions.
# Plain averages still differ, because the key press falls at other times. `deconvolve` separates the
# two events, and the false effect disappears.
erpflow: 1
title: Overlapping responses (simulated)
parameters:
  subjects: 12
  alpha: 0.05
  hard: 500 ms        # the mean response time in hard trials; try -p "hard=380 ms"
data:
  simulate:
    subjects: $subjects
    trials: {easy: 60, hard: 60}
    montage: biosemi16
    rate: 100 Hz
    noise: 5 uV
    continuous: true
    interval: 1400 ms
    jitter: 0.3
    response: {delay: {easy: 380 ms, hard: $hard}, sd: 90 ms}
    components:
      N1: {latency: 160 ms, width: 60 ms, amplitude: -5 uV, position: [0 cm, -5 cm, 1 cm]}
      P3: {latency: 350 ms, width: 200 ms, amplitude: 5 uV, position: [0 cm, -2.5 cm, 3 cm]}
      motor: {locked_to: response, latency: 30 ms, width: 140 ms, amplitude: 8 uV,
              position: [-2 cm, 0 cm, 4 cm]}
steps:
  averages:
    - epoch: {window: [-200 ms, 800 ms], conditions: {easy: easy, hard: hard}}
    - baseline
    - average
  separated:
    - deconvolve: {window: [-200 ms, 800 ms]}
  with_overlap:
    - from: averages
    - ttest: {contrast: hard - easy, window: [0 ms, 800 ms]}
    - correct: {methods: [cluster], alpha: $alpha}
  without_overlap:
    - from: separated
    - select: {where: {condition: [easy, hard]}}
    - baseline
    - ttest: {contrast: hard - easy, window: [0 ms, 800 ms]}
    - correct: {methods: [cluster], alpha: $alpha}
