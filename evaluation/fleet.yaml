extends: tjes013.yaml
scores:
  simulated: [soc, soe, temperature, soh, rul, recall, false_positives, learned_detector, online]
  laboratory: [soc, rul]
  field: [false_positives]
  injected: [recall]
