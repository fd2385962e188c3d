# Microstates of resting EEG: the sample recording of F. von Wegner's eeg_microstates.
#   erpflow run rest -p data=FOLDER
erpflow: 1
title: Resting microstates (data of F. von Wegner)
parameters:
  data: rest
  states: 4           # the number of microstates, or a range to choose from, such as [2, 8]
data:
  files: $data/test.edf
steps:
  states:
    - filter: {highpass: 2 Hz, lowpass: 20 Hz}
    - microstates: {states: $states, fit_on: peaks}
  # The same maps, named after idealised maps of the classes A to D, and back-fitted at GFP peaks.
  # In this recording, A and C match well. B and D do not, and a warning says so.
  classes:
    - filter: {highpass: 2 Hz, lowpass: 20 Hz}
    - microstates: {states: $states, fit_on: peaks, template: idealised,
                    backfit: peaks, min_duration: 20 ms, edge_segments: drop}
