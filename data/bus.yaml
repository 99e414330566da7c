# packs/bus: an LFP bus. Its times look like 401023413 and have no year, so one is assumed.
capacity_ah: 645
time_format: "%m%d%H%M%S"
year: 2021
