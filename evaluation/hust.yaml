extends: tjes013.yaml
fewest_test_devices: {laboratory: 20}
scores:
  laboratory: [soh, rul]
waivers:
  field_data: This is a laboratory benchmark, and proves nothing about packs in the field.
  synthetic_data: Only measured cells are used.
  fault_cases: The bundle has no fault detector.
