# Semantic violations in sentences: subjects' averages from A. J. Newman's textbook,
# Data Science for Psychology and Neuroscience.
#   erpflow run n400 -p data=FOLDER
erpflow: 1
title: N400 to semantic violations (data of A. J. Newman)
parameters:
  data: n400_sentences
  alpha: 0.05
data:
  files: $data/sentence_n400_{subject}-ave.fif
steps:
  erps:
    - baseline
  n400:
    - from: erps
    - ttest: {contrast: Violation - Control, window: [0 ms, 1000 ms]}
    - correct: {methods: [cluster, tmax, fdr_bh], alpha: $alpha}
