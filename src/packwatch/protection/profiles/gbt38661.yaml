# Vehicles. Tables 2 and 3 name the diagnoses and leave the values to the maker; these are ours.
format_version: 1
title: GB/T 38661 with T/JES 013 Table 3
settings:
  cell_spread_alarm_v: 0.3
  cell_spread_derate_v: 0.5
  probe_spread_alarm_c: 10
  probe_spread_derate_c: 15
  soc_high_alarm_pct: 100
  soc_low_alarm_pct: 10
  soc_jump_alarm_pct: 10
ranges:
  cell_high_alarm_recover_v: [3.0, 3.9]
  cell_high_recover_v: [3.0, 3.9]
