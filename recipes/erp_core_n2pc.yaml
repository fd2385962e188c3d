# erpflow run erp_core_n2pc -p data=BIDS_FOLDER      (docs/erp-core.md explains each step)
erpflow: 1
title: The N2pc, analysed as in ERP CORE (Kappenman et al. 2021)
parameters: {data: erp_core, task: N2pc, remove: {eye: 0.8}, components: null}
data: {bids: {root: $data, tasks: $task}}
steps:
  erps:
    - shift_events: {by: 26 ms, events: [111, 112, 121, 122, 211, 212, 221, 222], rounding: earlier}
    - resample: {rate: 256 Hz}
    - mark_bad: {channels: {column: bad_channels, default: []}}
    - reference: {to: [P9, P10], include: "?EOG_*"}
    - select: {exclude: [P9, P10]}
    - filter: {highpass: 0.1 Hz, design: butterworth, order: 2}
    - derive: {channels: {raw_HEOG: HEOG_left - HEOG_right, raw_VEOG: VEOG_lower - Fp2}}
    - ica: {remove: $remove, components: $components}
    - derive: {channels: {HEOG: HEOG_left - HEOG_right}}
    - epoch:
        window: [-200 ms, 797 ms]
        conditions:
          left: {event: [111, 112, 211, 212], next: {event: 201, within: [200 ms, 1000 ms], delay: rt}}
          right: {event: [121, 122, 221, 222], next: {event: 201, within: [200 ms, 1000 ms], delay: rt}}
    - baseline
    - interpolate
    - reject:
        absolute: {limit: 200 uV, types: [eeg, eog], exclude: [HEOG, raw_*]}
        moving_window:
          - {limit: {column: p2p_limit, default: 125 uV}, width: {column: p2p_width, default: 500 ms}, every: 100 ms}
          - {name: blink, channels: raw_VEOG, limit: 150 uV, width: 175 ms, every: 10 ms, window: [-25 ms, 325 ms]}
        step_function:
          - {channels: HEOG, limit: 64 uV, width: 100 ms, every: 10 ms}
          - {name: gaze, channels: raw_HEOG, limit: 32 uV, width: 100 ms, every: 10 ms, window: [-50 ms, 350 ms]}
    - reject_subjects: {max_rejected: 25%, max_rejected_per_condition: 50%}
    - average
  wave: [from: erps, lateralise: {by: condition, left: left, right: right}, difference: {waves: {N2pc: contra - ipsi}}]
  smooth: [from: wave, filter: {lowpass: 20 Hz, design: butterworth, order: 8}]
  scores: [from: wave, measure: {<<: &site {channels: PO7/PO8, window: [200 ms, 275 ms], polarity: negative, ends: nearest}, kind: [mean_amplitude, fractional_area_latency]}]
  peaks: [from: smooth, measure: {<<: *site, kind: [peak_amplitude, peak_latency], local: 3}]
  onset: [from: smooth, measure: {<<: *site, kind: onset_latency, local: 3, no_peak: extreme, window: [100 ms, 275 ms]}]
  test: [from: scores, ttest: {measure: mean_amplitude}]
