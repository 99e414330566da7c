extends: tjes013.yaml
scores:
  simulated: [soc, soe, temperature, soh, rul, recall, false_positives, learned_detector, online]
waivers:
  field_data: The demo is simulated, and proves nothing about real packs.
  laboratory_data: The demo uses no measured data.
  rul_model: >-
    The remaining-life model missed its limit in cross-validation, and is held back from the bundle.
    This figure is that of the physical fade law, which answers instead and misses the limit too.
