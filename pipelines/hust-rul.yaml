# Remaining life on the split of Ma et al. It overlaps that of `hust`, so no fitted part is shared.
seed: 0
sources:
  - type: hust
    published_split: rul_split
split:
  by: device
models: models/hust-rul.yaml
policy: evaluation/hust-rul.yaml
