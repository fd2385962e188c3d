# erpflow run erp_core_lrp -p data=BIDS_FOLDER      (docs/erp-core.md explains each step)
erpflow: 1
title: The lateralised readiness potential, analysed as in ERP CORE (Kappenman et al. 2021)
parameters: {data: erp_core, task: flankers, remove: {eye: 0.8}, components: null}
data: {bids: {root: $data, tasks: $task}}
steps:
  erps:
    - shift_events: {by: 26 ms, events: [11, 12, 21, 22], rounding: earlier}
    - resample: {rate: 256 Hz}
    - mark_bad: {channels: {column: bad_channels, default: []}}
    - reference: {to: [P9, P10], include: "?EOG_*"}
    - select: {exclude: [P9, P10]}
    - filter: {highpass: 0.1 Hz, design: butterworth, order: 2}
    - ica: {remove: $remove, components: $components}
    - derive: {channels: {HEOG: HEOG_left - HEOG_right}}
    - epoch:
        window: [-800 ms, 197 ms]
        conditions:
          left: {event: [111, 121], previous: {event: [11, 21], within: [200 ms, 1000 ms], delay: rt}}
          right: {event: [212, 222], previous: {event: [12, 22], within: [200 ms, 1000 ms], delay: rt}}
    - baseline: {window: [-800 ms, -600 ms]}
    - interpolate
    - reject:
        absolute: {limit: 200 uV, types: [eeg, eog], exclude: HEOG}
        moving_window:
          - {limit: {column: p2p_limit, default: 125 uV}, width: {column: p2p_width, default: 500 ms}, every: 100 ms}
        step_function:
          - {channels: HEOG, limit: 64 uV, width: 100 ms, every: 10 ms}
    - reject_subjects: {max_rejected: 25%, max_rejected_per_condition: 50%}
    - average
  wave: [from: erps, lateralise: {by: condition, left: left, right: right}, difference: {waves: {LRP: contra - ipsi}}]
  smooth: [from: wave, filter: {lowpass: 20 Hz, design: butterworth, order: 8}]
  scores: [from: wave, measure: {<<: &site {channels: C3/C4, window: [-100 ms, 0 ms], polarity: negative, ends: nearest}, kind: [mean_amplitude, fractional_area_latency]}]
  peaks: [from: smooth, measure: {<<: *site, kind: [peak_amplitude, peak_latency], local: 3}]
  onset: [from: smooth, measure: {<<: *site, kind: onset_latency, local: 3, no_peak: extreme, window: [-200 ms, 0 ms]}]
  test: [from: scores, ttest: {measure: mean_amplitude}]
