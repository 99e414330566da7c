# A task is trained if it has a section. docs/life.md lists the settings.
scope: {}
rul:
  members: [linear, hybrid, trees, sequence]
