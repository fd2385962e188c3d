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
  table: {channels: O1, holds: averages}
steps:
  visibility:
    - average: {by: [subject, visibility]}
    - ttest: {contrast: 166ms - 16ms, by: visibility}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
  factorial:
    - anova: {within: [visibility, emotion, direction]}
    - correct: {methods: [cluster, tfce, cluster_depth], alpha: $alpha}
  anxiety:
    - average: {by: [subject, emotion]}
    - regress: {formula: STAIS_trait + age, test: STAIS_trait, contrast: angry - neutral, by: emotion}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
