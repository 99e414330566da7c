# The limits that every policy here extends. docs/gate.md explains the keys, and
# docs/evaluation.md the figures.

# T/JES 013 6.7.2.2
fewest_in_dataset: {field_data: 1, laboratory_data: 1, synthetic_data: 1, whole_lives: 1}
cases_per_fault_kind: 10
usable_rows_pct: 80

# Public data has one healthy pack, and one unseen cell with a reference SOC on the plateau.
# Raise these for your own fleet.
fewest_test_devices: {simulated: 10, laboratory: 1, field: 1, injected: 1}

# T/JES 013 6.7.2.4
limits:
  soc:
    soc_p95_off_plateau_points:
      {at_most: 5, excellent: 3, fewest_samples: 100, regression_allowed: 0.25, clause: T/JES 013 6.7.2.4 a}
    soc_p95_on_plateau_points:
      {at_most: 8, excellent: 5, fewest_samples: 100, regression_allowed: 0.25, clause: T/JES 013 6.7.2.4 a}
  soe:
    soe_p95_points:
      {at_most: 5, fewest_samples: 100, regression_allowed: 0.25, clause: GB/T 34131 6.6}
  temperature:
    temperature_mae_c:
      {at_most: 0.5, fewest_samples: 100, regression_allowed: 0.02, clause: T/JES 013 6.3.4}
  soh:
    # A constant guess is within 8 % over a whole life, so a model must beat the baselines too.
    soh_mape_pct:
      {at_most: 8, excellent: 5, share_of_baseline: 0.75, fewest_samples: 10, regression_allowed: 0.25,
       clause: T/JES 013 6.7.2.4 a}
    # The error counts only rows that have an estimate, so silence must not pass.
    soh_known_pct: {at_least: 50, fewest_samples: 10, regression_allowed: 5}
  rul:
    rul_error_pct_of_life:
      {at_most: 8, excellent: 5, share_of_baseline: 0.75, fewest_samples: 100, regression_allowed: 0.5,
       clause: T/JES 013 6.7.2.4 a}
  recall:
    recall_pct:
      {at_least: 90, fewest_samples: 10, regression_allowed: 3, clause: T/JES 013 6.7.2.4 b}
    lead_time_h:
      {at_least: 48, fewest_samples: 10, regression_allowed: 12, clause: T/JES 013 6.7.2.4 c}
    # A warning on every cell after the onset would pass all the other limits.
    other_cell_warnings_per_fault: {at_most: 1, fewest_samples: 10, regression_allowed: 0.1}
  false_positives:
    false_positive_rate_pct:
      {at_most: 5, fewest_samples: 10, regression_allowed: 0.5, clause: T/JES 013 6.7.2.4 b}
  # The statistical detector would carry a useless learned one past the limits above.
  learned_detector:
    recall_pct.learned_alone:
      {at_least: 90, fewest_samples: 10, regression_allowed: 3, clause: T/JES 013 6.7.2.4 b}
    false_positive_rate_pct.learned_alone:
      {at_most: 5, fewest_samples: 10, regression_allowed: 0.5, clause: T/JES 013 6.7.2.4 b}
  online:
    availability_pct:
      {at_least: 99, fewest_samples: 100, regression_allowed: 0.1, clause: T/JES 013 6.7.2.4 d}
    inference_p95_ms: {at_most: 100, fewest_samples: 10, clause: T/JES 013 6.7.2.4 d}
