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
  window: [200 ms, 600 ms]                   # This is centred on the press of the button.
  channels: [Fz, Cz, Pz, Oz]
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
  each_trial:                                # With one subject, the tests are over trials.
    - from: trials
    - time_frequency: {frequencies: $frequencies, baseline: $baseline, decimate: 4, average: false}
  # A trial's dB at one time is skewed, so a whole map cannot safely be tested against zero.
  # The mean of a window that is as long as the baseline can: in noise, their skew cancels.
  # Each band is a question of its own, and is corrected over the channels only.
  theta_band:
    - from: each_trial
    - measure: {frequency: [4 Hz, 8 Hz], window: $window, channels: $channels, by: trial}
    - ttest: {contrast: square}
    - correct: {methods: tmax, alpha: $alpha}
  alpha_band:
    - from: each_trial
    - measure: {frequency: [8 Hz, 13 Hz], window: $window, channels: $channels, by: trial}
    - ttest: {contrast: square}
    - correct: {methods: tmax, alpha: $alpha}
  beta_band:
    - from: each_trial
    - measure: {frequency: [13 Hz, 30 Hz], window: $window, channels: $channels, by: trial}
    - ttest: {contrast: square}
    - correct: {methods: tmax, alpha: $alpha}
  position:                                  # A comparison of two conditions allows for skew.
    - from: each_trial
    - ttest: {contrast: 1 - 2, by: position, window: [0 ms, 1200 ms]}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
  spectrum:
    - from: trials
    - spectrum: {frequencies: [1 Hz, 40 Hz], segment: 1 s, scale: db}
    - average
