"""The public sets: where each is kept, who measured it, and under what licence."""

from typing import NamedTuple


class PublicSet(NamedTuple):
    folder: str  # within PACKWATCH_DATA
    credit: str
    licence: str

    @property
    def credit_line(self) -> str:
        return f"{self.credit} ({self.licence})."


PUBLIC_SETS = {
    "hust": PublicSet(
        "lab/hust",
        "HUST cells: Ma et al., Energy Environ. Sci. 2022; features by Wang et al., PINN4SOH, 2024",
        "CC BY 4.0, as reported second-hand; no licence found for the features",
    ),
    "matr": PublicSet(
        "lab/matr",
        "MATR cells: Severson, Attia et al., Nature Energy 2019",
        "CC BY 4.0, as reported second-hand",
    ),
    "naumann": PublicSet(
        "lab/naumann",
        "Calendar ageing: Naumann et al. 2018, doi 10.17632/kxh42bfgtj.1",
        "CC BY 4.0",
    ),
    "uccs": PublicSet(
        "cells/uccs",
        "UCCS cells: Kawakita de Souza 2021, doi 10.17632/p8kf893yv3.1",
        "CC BY 4.0",
    ),
    "home": PublicSet("packs/home", "Home battery: alexdatadesign/lfp_soc_ml", "GPL-3.0"),
    "station": PublicSet(
        "packs/station", "Storage station: windcookies/Sorting-and-Regrouping", "MIT"
    ),
    "faulty_car": PublicSet("packs/faulty_car", "Car: Nie et al., Energy 2025", "MIT"),
    "bus": PublicSet(
        "packs/bus", "Bus: Translab-SCUT/Electric-vehicle-operation-data", "no licence found"
    ),
}
