# Telecom backup packs. What the table does not set stays as in T/JES 013.
format_version: 1
title: T/CAICI Table 3
settings:
  cell_high_alarm_v: 3.6
  cell_high_alarm_recover_v: 3.5
  cell_high_stop_v: 3.9
  cell_low_alarm_v: 3.0
  cell_low_alarm_recover_v: 3.1
  cell_low_stop_v: 2.5
  cell_failure_v: 1.5  # 4.7.1.8.7
  hot_charge_alarm_c: 58
  hot_discharge_alarm_c: 58
  cold_discharge_alarm_c: 5
ranges:
  cell_high_alarm_v: [3.5, 4.0]
  cell_high_alarm_recover_v: [3.5, 4.0]
  cell_high_stop_v: [3.5, 4.0]
  cell_high_recover_v: [3.4, 4.0]
  hot_charge_alarm_c: [45, 70]
  hot_charge_stop_c: [45, 70]
  hot_charge_recover_c: [45, 70]
  hot_discharge_alarm_c: [45, 70]
  hot_discharge_stop_c: [45, 70]
  hot_discharge_recover_c: [45, 70]
  cold_charge_derate_c: [-20, 10]
  cold_charge_stop_c: [-20, 10]
  cold_discharge_alarm_c: [-20, 10]
  cold_discharge_stop_c: [-20, 10]
  cold_discharge_recover_c: [-20, 10]
