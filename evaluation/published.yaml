# The rows of `packwatch compare`. docs/life.md says how the published figures differ from ours.
tests:
  - title: HUST SOH, from charge features and the first capacity
    pipeline: hust
    rows:
      - {figure: soh_mape_pct, goal: [0, 0.75], published: "0.78 (PINN), 0.74 (CNN); both scale each cell over its whole life"}
      - {figure: soh_p99_points, goal: [0, 3]}
      - {figure: soh_coverage_pct, goal: &holds [85, 95]}
      - {figure: soh_width_points}
  - title: HUST RUL on soh_split
    pipeline: hust
    rows:
      - {figure: rul_error_pct_of_life}
      - &coverage {figure: rul_coverage_pct, goal: *holds}
      - &width {figure: rul_width_pct_of_life}
  - title: HUST RUL on rul_split
    pipeline: hust-rul
    rows:
      - {figure: rul_error_pct_of_life, goal: [0, 4]}
      - {figure: rul_error_pct_of_life.from_cycle_30, published: "8.4 (Ma, from raw curves)"}
      - {figure: rul_rmse_cycles.from_cycle_30, published: "181 (Ma)"}
      - *coverage
      - *width
      - &horizon {figure: rul_horizon_pct_of_life}
      - &accuracy {figure: rul_alpha_lambda_50_pct}
  - title: MATR test1
    pipeline: matr
    sites: &test1 [matr-1, matr-2]
    rows:
      - {figure: rul_error_pct_of_life, goal: [0, 5]}
      - {figure: rul_rmse_cycles.at_cycle_100, goal: [0, 86], published: "138 (variance model), 86 (Severson's best), 90 (BatteryML's best)"}
      - *coverage
      - *width
      - *horizon
      - *accuracy
  - title: MATR test2
    pipeline: matr
    sites: &test2 [matr-3]
    rows:
      - {figure: rul_error_pct_of_life, goal: [0, 8]}
      - {figure: rul_rmse_cycles.at_cycle_100, goal: [0, 173], published: "196 (variance model), 173 (Severson's best), 149 (BatteryML's best)"}
      - *coverage
      - *width
      - *horizon
      - *accuracy
  - title: MATR test1, from capacity history alone
    pipeline: matr
    sites: *test1
    capacity_only: true
    rows: [{figure: rul_error_pct_of_life, goal: [0, 6]}, *coverage, *width]
  - title: MATR test2, from capacity history alone
    pipeline: matr
    sites: *test2
    capacity_only: true
    rows: [{figure: rul_error_pct_of_life, goal: [0, 8]}, *coverage, *width]
