# The embedded default. Every figure that it gives is simulated.
seed: 0
models: models/demo.yaml
policy: evaluation/demo.yaml
split:
  by: device

sources:
  - type: simulated
    cohorts:
      # New packs, run to end of life. Ageing is sped up, so that a life is some hundreds of cycles.
      - name: ageing
        packs: {train: 26, validation: 7, test: 11}
        duties: [peak_shaving, peak_shaving, solar]
        cell_counts: [15, 16]
        periods_s: 900
        days: 1500
        until_end_of_life: true
        ageing_speed: 6.5
      # Float packs do few cycles. Their logs end first, so they are censored.
      - name: standby
        packs: {train: 2, validation: 1, test: 1}
        duties: float
        cell_counts: [15, 16]
        periods_s: 900
        days: 240
        ageing_speed: 6.5
      - name: healthy
        packs: {train: 17, validation: 6, test: 12}
        cell_counts: &small [15, 16, 16, 16, 24, 32]
        periods_s: &periods [60, 120, 180, 240, 300, 300, 300, 300, 300, 300]
        days: &weeks [21, 35]
        start_soh_pct: &any_age [84, 104]
      - name: healthy-rack
        packs: {train: 2, validation: 1, test: 2}
        duties: &rack_duties [peak_shaving, solar]
        cell_counts: &large [48, 96, 120, 192, 260]
        periods_s: 300
        days: *weeks
        start_soh_pct: *any_age
      # The counts are for each kind of fault.
      - name: faulty
        packs: {train: 7, validation: 2, test: 4}
        faults: &kinds
          - resistance_rise
          - loose_connection
          - self_discharge
          - imbalance
          - capacity_loss
          - voltage_drift
          - temperature_anomaly
          - sensor_fault
        cell_counts: *small
        periods_s: *periods
        days: *weeks
        start_soh_pct: *any_age
      - name: faulty-rack
        packs: {train: 1, test: 1}
        faults: *kinds
        duties: *rack_duties
        cell_counts: *large
        periods_s: 300
        days: *weeks
        start_soh_pct: *any_age
