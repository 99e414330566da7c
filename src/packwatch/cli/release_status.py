"""Releases and gateways in the terminal."""

from collections import Counter

from rich import box
from rich.table import Table

from packwatch.cli.console import console, say
from packwatch.release.fleet import CHECK_TITLES, FleetView, ReleaseView, StepCheck

_HISTORY_ENTRIES = 10
_TROUBLED_GATEWAYS = 10


def show_table(headings: list[str], rows: list[list[str]]) -> None:
    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*("".join(c if c.isprintable() else " " for c in cell) for cell in row))
    console().print(table)


def _check_cells(check: StepCheck) -> list[str]:
    figures = (check.measured, check.incumbent, check.limit)
    shown = ["" if value is None else f"{round(value, 2):g}" for value in figures]
    return [CHECK_TITLES[check.name], *shown, check.outcome]


def _headline(release: ReleaseView) -> str:
    name = f"{release.model} version {release.version} ({release.bundle_number})"
    active = (
        f"active on {release.gateways_running} of {release.gateways_in_scope} gateways in scope"
    )
    return f"{name}: {release.stage.replace('_', ' ')}, {active}"


def show_release(release: ReleaseView) -> None:
    say(_headline(release), "bold")
    if not release.steps:
        return
    rows = [
        [step.name, f"{step.share_pct:g} %", str(step.gateways) if step.began else "", step.state]
        for step in release.steps
    ]
    show_table(["Step", "Share", "Gateways", "State"], rows)
    for step in release.steps:
        if step.judgement and step.state in ("running", "rolled_back"):
            headings = [f"Check on {step.name}", "Measured", "Incumbent", "Limit", "Outcome"]
            show_table(headings, [_check_cells(check) for check in step.judgement.checks])
            say(f"Judgement: {step.judgement.decision.replace('_', ' ')}; {step.judgement.reason}")


def _show_gateways(view: FleetView) -> None:
    counts = Counter(gateway.state.replace("_", " ") for gateway in view.gateways)
    summary = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
    say(f"\nGateways: {summary or 'none; enrol them with `packwatch release token add`'}", "bold")
    troubles = [
        f"{gateway.gateway_id} {model.state} {model.bundle_number or 'a bundle'}: {model.reason}"
        for gateway in view.gateways
        for model in gateway.models
        if model.state in ("refused", "reverted") and gateway.state != "revoked"
    ] + [
        f"{gateway.gateway_id} is silent since {gateway.last_report:%Y-%m-%d %H:%M} UTC"
        for gateway in view.gateways
        if gateway.state == "silent"
    ]
    for line in troubles[:_TROUBLED_GATEWAYS]:
        say("  " + " ".join(line.split()))
    if len(troubles) > _TROUBLED_GATEWAYS:
        say(f"  and {len(troubles) - _TROUBLED_GATEWAYS} more: see --json")


def show_fleet(view: FleetView) -> None:
    """Each model's last release in full, and its earlier ones in a line."""
    shown: set[str] = set()
    for release in view.releases:
        if release.model in shown:
            say(_headline(release))
        else:
            show_release(release)
        shown.add(release.model)
    if not view.releases:
        say("Nothing has been released. Begin with `packwatch release start`.")
    _show_gateways(view)
    rows = [
        [
            f"{entry.time:%Y-%m-%d %H:%M}",
            f"{entry.model} {entry.version}" if entry.model else "",
            entry.action + ("" if entry.in_registry else " (not yet in the audit log)"),
            entry.who,
            entry.why,
        ]
        for entry in view.history[:_HISTORY_ENTRIES]
    ]
    if rows:
        show_table(["UTC", "Version", "Change", "Who", "Why"], rows)
