# A task is trained if it has a section. docs/life.md lists the settings.
scope: {}
soh:
  members: [hybrid, trees, network]
rul:
  members: [linear, hybrid, trees, sequence]
