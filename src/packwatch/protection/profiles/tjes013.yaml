# The default: the values and ranges of `Profile` as they are.
format_version: 1
title: T/JES 013 Table 3
ranges:
  cell_high_alarm_recover_v: [3.0, 3.9]
  cell_high_recover_v: [3.0, 3.9]
