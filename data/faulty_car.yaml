# packs/faulty_car: 89 cells in a car. They are not LFP, and the capacity is approximate.
capacity_ah: 115
chemistry: nmc
