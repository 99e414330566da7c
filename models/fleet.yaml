# A task is trained if it has a section. docs/life.md and docs/faults.md list the settings.
scope:
  cell_count: [4, 260]
soh:
  members: [hybrid, trees, network]
rul:
  members: [linear, hybrid, trees, sequence]
faults:
  trees: 80
