# The worked example of Groppe, Urbach & Kutas (2011), Psychophysiology 48, 1711-1725.
# The averages come with the authors' Mass Univariate ERP Toolbox; convert them to FIF, then:
#   erpflow run groppe2011 -p data=FOLDER
erpflow: 1
title: Visual oddball (data of Groppe, Urbach & Kutas 2011)
parameters:
  data: groppe_oddball
  alpha: 0.05
data:
  files: $data/sub-{subject}-ave.fif
  conditions: {target: case_target, standard: case_standard}
steps:
  oddball:
    - ttest: {contrast: target - standard, window: [100 ms, 900 ms]}
    - correct:
        methods:
          - tmax
          - fdr_bh
          - fdr_by
          - fdr_bky
          - gfwer: {u: 1}
          - cluster: {p: 0.05}
          - cluster: {p: 0.001, name: cluster_strict}
        alpha: $alpha
        neighbours: 5.4 cm
  early:                # a smaller family can make FDR control stricter (their Figure 2E)
    - ttest: {contrast: target - standard, window: [100 ms, 276 ms]}
    - correct: {methods: [fdr_bh], alpha: $alpha}
