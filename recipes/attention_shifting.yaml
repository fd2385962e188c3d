# Averages at O1 in a wide table, with a design table (J. Frossard & O. Renaud, permuco).
#   erpflow run attention_shifting -p data=FOLDER
erpflow: 1
title: Attention shifting (data of Frossard & Renaud)
parameters:
  data: attention_shifting
  alpha: 0.05
data:
  files: $data/signal.csv
  design: $data/design.csv
  table: {channels: O1}
steps:
  visibility:
    - average: {by: [subject, visibility]}
    - ttest: {contrast: 166ms - 16ms, by: visibility}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
