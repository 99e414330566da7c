# The bundle for real LFP packs, under the full policy. It needs the public data.
seed: 0
models: models/fleet.yaml
policy: evaluation/fleet.yaml
fault_studies: true
split:
  by: device

sources:
  - type: simulated
    cohorts:
      # New packs, run to end of life. Ageing is sped up, so that a life is some hundreds of cycles.
      - name: ageing
        packs: {train: 20, validation: 6, test: 12}
        duties: [peak_shaving, peak_shaving, solar]
        cell_counts: [4, 8, 15, 16]
        periods_s: 900
        days: 1500
        until_end_of_life: true
        ageing_speed: 6.5
      - name: standby
        packs: {train: 2, validation: 1, test: 1}
        duties: float
        periods_s: 900
        days: 240
        ageing_speed: 6.5
      # 12, 24, 48 and 96 V batteries.
      - name: healthy
        packs: {train: 24, validation: 9, test: 24}
        cell_counts: &small [4, 8, 15, 16, 16, 16, 24, 32]
        periods_s: &periods [60, 120, 180, 300, 300, 300, 300, 300]
        start_soh_pct: &any_age [84, 104]
      - name: healthy-rack
        packs: {train: 2, validation: 1, test: 3}
        duties: &rack_duties [peak_shaving, solar]
        cell_counts: &large [48, 96, 120, 192, 260]
        start_soh_pct: *any_age
      # The counts are for each kind of fault.
      - name: faulty
        packs: {train: 15, validation: 4, test: 15}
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
        start_soh_pct: *any_age
      - name: faulty-rack
        packs: {train: 1, test: 2}
        faults: *kinds
        duties: *rack_duties
        cell_counts: *large
        start_soh_pct: *any_age
      # This duty is left out of training.
      - name: mid-range
        packs: {test: 6}
        duties: mid_range
        cell_counts: *small
        start_soh_pct: *any_age
      - name: mid-range-faulty
        packs: {test: 3}
        faults: *kinds
        duties: mid_range
        cell_counts: *small
        start_soh_pct: *any_age

  # The same faults by a second recipe, among cells as unlike as real ones.
  - type: injected_simulated
    cohorts:
      - name: uneven
        packs: {train: 36, validation: 14}
        duties: &cycling [solar, solar, peak_shaving]
        cell_counts: &few [4, 8, 8, 8, 15, 16]
        periods_s: &slow [120, 300, 300, 900]
        days: &weeks [13, 25]
        start_soh_pct: [88, 104]
      - name: uneven-faulty
        packs: {train: 10, validation: 3}
        faults: &of_voltage
          - resistance_rise
          - loose_connection
          - self_discharge
          - imbalance
          - capacity_loss
          - voltage_drift
          - sensor_fault
        duties: *cycling
        cell_counts: *few
        periods_s: *slow
        days: *weeks
        start_soh_pct: [88, 104]

  - type: uccs
  - type: hust
    published_split: rul_split

  # Development data: it shaped the methods, and nothing is fitted to it. Its one probe has nothing
  # to be compared with, so no heat is injected.
  - type: packs
    names: [home]
  - type: injected_home
    groups:
      - name: week
        kinds: [resistance_rise, self_discharge, capacity_loss, voltage_drift]
        copies: 8
        days: [6, 8]
      - name: varied
        kinds: *of_voltage
        copies: 3
        days: [3, 30]
        severity: [0.7, 1.4]
      - name: abrupt
        kinds: *of_voltage
        days: [3, 7]
        abrupt_share: 1
