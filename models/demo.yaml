# A task is trained if it has a section. docs/life.md and docs/faults.md list the settings.
scope:
  cell_count: [15, 260]
soh:
  members: [linear, trees, network]
rul:
  members: [linear, trees, network]
faults:
  trees: 80
