# erpflow run erp_core_mmn -p data=BIDS_FOLDER      (docs/erp-core.md explains each step)
erpflow: 1
title: The mismatch negativity, analysed as in ERP CORE (Kappenman et al. 2021)
parameters: {data: erp_core, task: MMN, remove: {eye: 0.8}, components: null}
data: {bids: {root: $data, tasks: $task}}
steps:
  erps:
    - resample: {rate: 256 Hz}
    - mark_bad: {channels: {column: bad_channels, default: []}}
    - reference: {to: [P9, P10], include: "?EOG_*"}
    - select: {exclude: [P9, P10]}
    - filter: {highpass: 0.1 Hz, design: butterworth, order: 2}
    - ica: {remove: $remove, components: $components}
    - derive: {channels: {HEOG: HEOG_left - HEOG_right}}
    - epoch:
        window: [-200 ms, 797 ms]
        conditions:
          deviant: 70
          standard: {event: 80, previous: 80}
    - baseline
    - interpolate
    - reject:
        absolute: {limit: 200 uV, types: [eeg, eog], exclude: HEOG}
        moving_window:
          - {limit: {column: p2p_limit, default: 125 uV}, width: {column: p2p_width, default: 500 ms}, every: 100 ms}
        step_function:
          - {channels: HEOG, limit: 64 uV, width: 100 ms, every: 10 ms}
    - reject_subjects: {max_rejected: 25%, max_rejected_per_condition: 50%}
    - average
  wave: [from: erps, difference: {waves: {MMN: deviant - standard}}]
  smooth: [from: wave, filter: {lowpass: 20 Hz, design: butterworth, order: 8}]
  scores: [from: wave, measure: {<<: &site {channels: FCz, window: [125 ms, 225 ms], polarity: negative, ends: nearest}, kind: [mean_amplitude, fractional_area_latency]}]
  peaks: [from: smooth, measure: {<<: *site, kind: [peak_amplitude, peak_latency], local: 3}]
  onset: [from: smooth, measure: {<<: *site, kind: onset_latency, local: 3, no_peak: extreme, window: [25 ms, 225 ms]}]
  test: [from: scores, ttest: {measure: mean_amplitude}]
