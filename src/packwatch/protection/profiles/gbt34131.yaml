# Storage stations. Tables A.1 and A.2 name the alarms and their levels; these values are ours.
format_version: 1
title: GB/T 34131 with T/JES 013 Table 3
settings:
  cell_high_alarm_v: 3.6
  cell_high_derate_v: 3.63
  cell_low_alarm_v: 2.85
  cell_spread_alarm_v: 0.3
  cell_spread_derate_v: 0.5
  cell_spread_stop_v: 0.8
  pack_high_derate: 1.18
  hot_charge_alarm_c: 40
  hot_discharge_alarm_c: 40
  cold_discharge_alarm_c: 10
  probe_spread_alarm_c: 10
  probe_spread_derate_c: 15
  probe_spread_stop_c: 20
  rise_stop_c_per_min: 15
  current_alarm_i10: 9
  soe_low_alarm_pct: 5
  missing_data_action: stop  # Table A.1 puts sense-wire and link faults at its first level
ranges:
  cell_high_alarm_recover_v: [3.0, 3.9]
  cell_high_recover_v: [3.0, 3.9]
