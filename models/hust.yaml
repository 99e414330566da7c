# A task is trained if it has a section. docs/life.md lists the settings.
scope: {}
soh:
  members: [linear, trees, network]
rul:
  members: [linear, trees, network]
