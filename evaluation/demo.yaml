extends: tjes013.yaml
scores:
  simulated: [soc, soe, temperature, soh, rul, recall, false_positives, learned_detector, online]
waivers:
  field_data: The demo is simulated, and proves nothing about real packs.
  laboratory_data: The demo uses no measured data.
