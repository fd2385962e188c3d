# A simulated study in which all subjects read the same words. It needs no files.
# Nouns and verbs truly differ only in the N400. But each word also has a P2 of its own size, so by
# chance these nouns differ from these verbs. The two-level model takes that for an effect of the
# class of words. The mixed model knows that the words are only a sample.
erpflow: 1
title: Subjects and items (simulated)
parameters:
  subjects: 16
  alpha: 0.05
  n400: -7 uV         # the N400 to nouns; that to verbs is -2 uV, so try -p "n400=-2 uV"
data:
  simulate:
    subjects: $subjects
    trials: {noun: 20, verb: 20}
    items: {number: 40, design: between}
    montage: biosemi16
    rate: 100 Hz
    window: [-100 ms, 700 ms]
    noise: 3 uV
    variability: 0
    seed: 7           # chosen so that the chance difference in the P2 is easy to see
    components:
      P2: {latency: 200 ms, width: 80 ms, amplitude: 4 uV, position: [0 cm, 2 cm, 4 cm],
           subject_sd: 1 uV, item_sd: 4 uV}
      N400: {latency: 420 ms, width: 180 ms, amplitude: {noun: $n400, verb: -2 uV},
             subject_sd: 1 uV, item_sd: 1.5 uV, subject_slope_sd: 1.5 uV}
steps:
  mixed:
    - baseline
    - lmm:
        formula: "condition + (1 + condition | subject) + (1 | item)"
        test: condition
        window: [100 ms, 600 ms]
    - correct: {methods: [cluster, tmax, fdr_bh], alpha: $alpha}
  two_level:
    - baseline
    - glm: {formula: "0 + condition"}
    - ttest: {contrast: verb - noun, window: [100 ms, 600 ms]}
    - correct: {methods: [cluster, tmax, fdr_bh], alpha: $alpha}
