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
report:
  sections:
    # The default sections stay, because only a figure is listed. It is saved in figures/.
    - title: Figure for the paper
      figure:
        name: n400
        width: 18 cm
        height: 5.4 cm
        layout: [5, 5, 4.4]
        positive: down
        caption: >-
          The N400 to semantic violations. (A) Grand averages at Cz, with negative plotted up.
          Grey marks 300 to 500 ms. (B) Their difference, with its pointwise 95% confidence band.
          The bar marks where Cz belongs to a significant cluster; the cluster test does not
          establish when the effect begins or ends. (C) The mean difference from 300 to 500 ms.
          Cz is circled, and dark sensors belong to a significant cluster at some time in that
          window.
        panels:
          - waveforms:
              step: erps
              channel: Cz
              conditions: [Control, Violation]
              shade: [300 ms, 500 ms]
              bands: false
              colours: {Control: black, Violation: "#D55E00"}
              line_styles: {Violation: dashed}
              y_label: Amplitude (µV)
              y_limits: [-4.5 uV, 3.5 uV]
              legend: lower right
          - difference_wave:
              step: n400
              channel: Cz
              correction: cluster
              shade: [300 ms, 500 ms]
              colours: "#0072B2"
              names: {In a significant cluster: Significant cluster}
              y_label: Difference (µV)
              y_limits: [-4.5 uV, 3.5 uV]
              legend: lower right
          - scalp_map:
              step: n400
              window: [300 ms, 500 ms]
              correction: cluster
              channels: Cz
              title: Difference, 300–500 ms
