# Single-trial N400s to words in runs of one category (Lindborg et al. 2022), as a table with one
# mean amplitude per trial: 15 fronto-central channels, from 300 to 500 ms.
#   erpflow run lindborg_words -p data=FOLDER
erpflow: 1
title: The N400 after a switch of category (data of Lindborg et al.)
parameters:
  data: lindborg_words
data:
  files: $data/trials.csv.gz
  table: {layout: time_columns, value: n400, channels: ROI, start: 400 ms, rate: 128 Hz}
steps:
  trials:
    - select: {where: {item: "*", bad: 0}}
    - reject: {absolute: 75 uV}
  intercepts:                              # the authors' model; it warns that it has no slopes
    - from: trials
    - lmm: {formula: "switch + (1 | subject) + (1 | item)"}
  slopes:                                  # the effect may differ between subjects and between words
    - from: trials
    - lmm: {formula: "switch + (1 + switch | subject) + (1 + switch | item)"}
