extends: tjes013.yaml
fewest_test_devices: {laboratory: 19}  # of its 20 test cells, one does not reach the end of life
scores:
  laboratory: [soh, rul]
waivers:
  field_data: This is a laboratory benchmark, and proves nothing about packs in the field.
  synthetic_data: Only measured cells are used.
  fault_cases: The bundle has no fault detector.
