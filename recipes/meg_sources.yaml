# Visual responses in one subject's MEG, located with a head model from MNE. FOLDER holds the trials
# as sample-epo.fif, with the conditions left_visual and right_visual. Give one of the two models:
#   erpflow run meg_sources -p data=FOLDER -p inverse=FOLDER/sample-inv.fif
#   erpflow run meg_sources -p data=FOLDER -p forward=FOLDER/sample-fwd.fif
erpflow: 1
title: Visual responses in MEG, from the sensors to the sources
parameters:
  data: meg_sources
  types: [mag, grad]       # add eeg if the head model has it
  inverse: loreta          # it needs a volume grid; on the cortex, use minimum_norm or a file
  forward: null
  components: 20           # there are fewer trials than sensors
  alpha: 0.05
data:
  files: $data/sample-epo.fif
steps:
  trials:
    - baseline
  left:
    - from: trials
    - rft: {contrast: left_visual, window: [70 ms, 120 ms], types: $types, components: $components,
            alpha: $alpha}
    - rft_sources: {inverse: $inverse, forward: $forward}
  right:
    - from: trials
    - rft: {contrast: right_visual, window: [70 ms, 120 ms], types: $types, components: $components,
            alpha: $alpha}
    - rft_sources: {inverse: $inverse, forward: $forward}
