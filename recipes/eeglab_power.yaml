# Oscillations in one subject's continuous recording: the tutorial data of EEGLAB (SCCN).
# A square appears about every 3 s, and the subject presses a button about 400 ms later.
#   erpflow run eeglab_power -p data=FOLDER
erpflow: 1
title: Oscillations after visual targets in the EEGLAB tutorial data
parameters:
  data: eeglab_sample
  alpha: 0.05
  frequencies: {from: 4 Hz, to: 30 Hz, number: 16}
  baseline: [-600 ms, -200 ms]
data:
  files: $data/eeglab_data.set
  conditions: {square: square}
  channel_types: {EOG1: eog, EOG2: eog}
steps:
  trials:
    - filter: {highpass: 0.5 Hz}
    - epoch: {window: [-1000 ms, 1600 ms]}   # The slowest wavelet needs 360 ms at each end.
    - reject: {peak_to_peak: 250 uV}
  power:
    - from: trials
    - time_frequency: {frequencies: $frequencies, baseline: $baseline, decimate: 4}
  coherence:
    - from: trials
    - time_frequency: {frequencies: $frequencies, kind: itc, decimate: 4}
  change:                                    # With one subject, the test is over trials.
    - from: trials
    - time_frequency: {frequencies: $frequencies, baseline: $baseline, decimate: 4, average: false}
    - ttest: {contrast: square, window: [0 ms, 1200 ms]}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
  spectrum:
    - from: trials
    - spectrum: {frequencies: [1 Hz, 40 Hz], segment: 1 s, scale: db}
    - average
