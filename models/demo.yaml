# A task is trained if it has a section. docs/life.md and docs/faults.md list the settings.
scope:
  cell_count: [15, 260]
soh:
  members: [hybrid, trees, network]
rul:
  members: [linear, hybrid, trees, sequence]
  # No model reaches this on the simulator (docs/life.md), so the demo trains one and ships none.
  hold_back_above_pct: 8
faults:
  trees: 80
