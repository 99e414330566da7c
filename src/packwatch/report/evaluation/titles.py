"""The names that readers see for figures, checks, sources and baselines."""

from packwatch.report.dataset_titles import dataset_titles
from packwatch.report.words import Words


def titles(_: Words) -> dict[str, str]:
    """A name that is not here is shown as it is stored."""
    return {
        "soc_p95_off_plateau_points": _("SOC error off the plateau, P95, points"),
        "soc_p95_on_plateau_points": _("SOC error on the plateau, P95, points"),
        "soe_p95_points": _("SOE error, P95, points"),
        "temperature_mae_c": _("Temperature forecast error, °C"),
        "soh_mape_pct": _("SOH error, MAPE, %"),
        "soh_known_pct": _("Rows with an SOH, %"),
        "rul_error_pct_of_life": _("RUL error, % of life"),
        "recall_pct": _("Recall, %"),
        "precision_pct": _("Precision, %"),
        "f1_pct": "F1, %",
        "lead_time_h": _("Lead time, h"),
        "right_kind_pct": _("Right kind, %"),
        "other_cell_warnings_per_fault": _("Other cells warned of, for each fault"),
        "false_positive_rate_pct": _("False positives, % of healthy days"),
        "recall_pct.learned_alone": _("Recall of the learned model alone, %"),
        "false_positive_rate_pct.learned_alone": _("False positives of the learned model alone, %"),
        "availability_pct": _("Availability, %"),
        "inference_p95_ms": _("Inference time, P95, ms"),
        "in_scope_pct": _("Test devices within the scope, %"),
        "evidence": _("The figures belong to this bundle, dataset and code"),
        **dataset_titles(_),
        # The conformance report gives the unit with the value.
        "data_quality": _("Usable rows of the worst device, %"),
        "no_regression": _("Figures worse than the production model's"),
        "task_scored": _("The policy scores every model"),
        "source_scored": _("The policy scores every source"),
        "field": _("Measured in the field"),
        "laboratory": _("Measured in a laboratory"),
        "injected": _("Faults injected into logs"),
        "simulated": _("Simulated"),
        "coulomb_counting": _("Counting charge"),
        "textbook_ekf": _("Textbook Kalman filter"),
        "no_change": _("No change"),
        "no_ageing": _("No ageing"),
        "mean_soh": _("Training mean"),
        "mean_life": _("Mean training life"),
        "thresholds": _("Thresholds alone"),
        "isolation_forest": _("Isolation forest"),
        "statistical_alone": _("Statistical detector alone"),
        "learned_alone": _("Learned classifier alone"),
        "network_alone": _("Model of healthy behaviour alone"),
        "unseen_duty": _("Duties left out of training"),
        "soc": "SOC",
        "soh": "SOH",
        "rul": "RUL",
        "faults": _("Faults"),
    }
