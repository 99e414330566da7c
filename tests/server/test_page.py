import pytest

from packwatch.server.fleet_view import fleet_view
from support.browser import DESKTOP, HTML_NAME, PHONE, english_in, opened

EVIDENCE = "The highest cell reads 3.7 V, above 3.65 V."


def report_of(gateway, **pack):
    report = gateway.next_report()
    report["packs"][0] |= pack
    assert gateway.send("POST", "/v1/reports", report)[0] == 200


@pytest.fixture
def troubled(site):
    """A rolled-back wave, a pack that has stopped, and one with no data."""
    site.start()
    site.poll()
    site.review()
    for gateway in site.gateways:
        gateway.behaviour = {(2, "active"): {"fallbacks": 50}}
    site.poll()
    assert site.review().stage == "rolled_back"
    site.poll()
    alarm = {"source": "threshold", "kind": "cell_overvoltage", "action": "stop", "cell": 7}
    incidents = [alarm | {"evidence": EVIDENCE}]
    report_of(site.gateways[5], device_id=HTML_NAME, action="stop", incidents=incidents)
    report_of(site.gateways[7], device_id="unheard", fresh=False, soc_pct=55)
    return site


def test_the_fleet_page_puts_the_urgent_first_in_either_language(browser, troubled):
    token = troubled.hub.enrol(["ada"], None, "set-up")["ada"]
    sign_in = {"http_credentials": {"username": "ada", "password": token}}
    for width in (DESKTOP, PHONE):
        with opened(browser, troubled.url, width, **sign_in) as page:
            packs = page.locator("#packs + .card tbody tr").all_inner_texts()
            assert [HTML_NAME in packs[0], "Stop" in packs[0], "No data" in packs[1]] == [True] * 3
            assert "55" not in packs[1]
            assert EVIDENCE in page.inner_text("#incidents + .card")
            assert "Version 2 Rolled back" in page.inner_text("#releases + .card")
            assert page.inner_text("#gateways + .card").count("Version 1") == 10
            history = page.locator("#history + .card tbody tr")
            assert history.count() == len(fleet_view(troubled.hub).history)
            page.click("text=中文")
            assert "7 号单体" in page.inner_text("#incidents + .card")
            assert english_in(page) == []
