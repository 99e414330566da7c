# packs/home: 8 LFP cells in a house. The capacity is approximate.
capacity_ah: 510
