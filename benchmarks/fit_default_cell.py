"""Writes the default LFP cell model again, from the slow tests of UCCS cell A002."""

from dataclasses import replace
from pathlib import Path

from packwatch.core.files import write_json
from packwatch.datasets.public.uccs import NAMEPLATE_AH, slow_tests
from packwatch.estimation import cell_model
from packwatch.estimation.calibration import calibrate
from packwatch.telemetry.cell_file import CellFile
from packwatch.telemetry.schema import Pack, Samples

SOURCE = (
    "The C/30 tests at 15 to 45 C of cell A002 of Kawakita de Souza (2021), "
    "doi 10.17632/p8kf893yv3.1, CC BY 4.0."
)
# The default stands for every make, so it is trusted less than a calibration.
ANY_MAKE = {"ocv_error_mv": 5.5, "staging_error_pct": 3.0, "resistance_ohm_ah": None}

if __name__ == "__main__":
    cell = Pack(NAMEPLATE_AH, cell_numbers=(1,), probe_numbers=())
    fit = calibrate([(cell, Samples.from_frame(table)) for table in slow_tests()], "A002")
    file = CellFile(chemistry="lfp", source=SOURCE, curves=replace(fit.curves, **ANY_MAKE))
    write_json(Path(cell_model.__file__).with_name("defaults") / "lfp.json", file.model_dump())
