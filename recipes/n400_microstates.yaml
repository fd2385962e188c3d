# Microstates of the N400 study in A. J. Newman's textbook; see the recipe n400.
#   erpflow run n400_microstates -p data=FOLDER
erpflow: 1
title: Microstates of semantic violations (data of A. J. Newman)
parameters:
  data: n400_sentences
data:
  files: $data/sentence_n400_{subject}-ave.fif
  conditions: {control: Control, violation: Violation}
steps:
  erps:
    - baseline
    - resample: {rate: 128 Hz}
  states:
    - from: erps
    - microstates: {states: [2, 12], window: [0 ms, 900 ms], smoothing: {half_width: 16 ms},
                    contrast: violation - control}
  shape:
    - from: erps
    - tanova: {contrast: violation - control, window: [0 ms, 900 ms]}
    - correct: {methods: [cluster, tmax]}
  strength:
    - from: erps
    - gfp
    - ttest: {contrast: violation - control, window: [0 ms, 900 ms]}
    - correct: {methods: [cluster, tmax]}
