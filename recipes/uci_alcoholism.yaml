# Single trials of two groups in a matching task (H. Begleiter, L. Ingber), converted to FIF.
#   erpflow run uci_alcoholism -p data=FOLDER
erpflow: 1
title: Object matching in two groups (data of Begleiter & Ingber)
parameters:
  data: uci_alcoholism
  alpha: 0.05
data:
  files: $data/sub-{subject}-epo.fif
  participants: $data/participants.tsv
  exclude: [Cz]                            # Cz varies five times as much as its neighbours
steps:
  trials:
    - baseline: {window: [0 ms, 50 ms]}    # there are no samples before the stimulus
  matching:
    - from: trials
    - average
    - ttest: {contrast: S2_nomatch - S2_match, window: [50 ms, 800 ms]}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
  weighted:                                # 30 trials per subject, fewer than the samples per trial
    - from: trials
    - glm: {formula: 0 + condition, method: wls, window: [50 ms, 800 ms]}
  groups:
    - from: weighted
    - anova: {between: group, within: condition}
    - correct: {methods: [cluster, tmax], alpha: $alpha}
