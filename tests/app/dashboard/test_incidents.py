"""Being on call: finding what is wrong, and acknowledging, accepting and muting it."""

import re
import time
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.scenes import (
    PHONE,
    alarm_of,
    confirm,
    day,
    entry,
    figure,
    post,
    raise_alarm,
    rows,
    stream_names,
)


def mutes_of(server, match):
    return [mute for mute in server.http.get("/v1/mutes").json()["mutes"] if mute["match"] == match]


def test_a_dead_stream_leads_a_large_incident_which_can_be_acknowledged_muted_and_accepted(visit, server):
    hosts = [entry(f"fleet-{number:02}.big", day(2), (300, 400), (40, 150)) for number in range(12)]
    post(server, *hosts, entry("payments.big", day(2), (292, 200), (48, 0)))
    post(server, entry("slight.big", day(3), (300, 4000), (40, 4800)))
    dead = alarm_of(server, "payments.big", lambda alarm: alarm["kind"] == "silence")
    page = visit(server.url, {"search": "*.big"})
    cards = page.get_by_role("article")
    expect(cards).to_contain_text(["12 streams under fleet-", "slight.big rose"])
    expect(cards.first.get_by_role("listitem").first).to_have_text(re.compile(r"payments\.big.*Silent"))
    expect(cards.first.locator(".line.measured")).to_be_visible()

    cards.first.get_by_role("link", name="Details").click()
    expect(page).to_have_url(re.compile(f"#incident={dead['incident']}$"))
    expect(figure(page, "Streams")).to_have_text("13")
    expect(rows(page, "Alarms").first).to_contain_text("Went silent, from")
    page.get_by_role("searchbox").fill("fleet 07")
    expect(rows(page, "Alarms").get_by_role("link")).to_have_text(["fleet-07.big"])

    page.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Your name").fill("<b>night shift</b>")
    page.get_by_label("Note").fill("rolling back")
    page.keyboard.press("Enter")
    expect(page.get_by_text(re.compile(r"Acknowledged by <b>night shift</b> at .*rolling back"))).to_be_visible()

    page.get_by_role("button", name="Mute").click()
    page.get_by_role("dialog").get_by_label("Streams").fill("fleet-*.big")
    expect(page.get_by_text("It matches 12 streams now")).to_be_visible()
    confirm(page, "Mute")
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert mutes_of(server, "fleet-*.big")[0]["until"] == pytest.approx(time.time() + 3600, abs=600)

    # Accepting one alarm leaves the others open.
    rows(page, "Alarms").get_by_role("link").click()
    expect(rows(page, "Other streams in this incident").first).to_contain_text("payments.big")
    page.get_by_role("button", name="Accept").click()
    confirm(page, "Accept as normal")
    expect(page.locator(".title .badge").first).to_have_text("Accepted")
    page.get_by_role("link", name="incident #").click()
    page.get_by_role("button", name="Accept").click()
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"12 streams\?.*payments\.big is silent"))
    confirm(page, "Accept as normal")
    expect(page.locator(".title .badge")).to_have_text(["Ended"])


def test_an_alarm_shows_its_start_end_and_labels_finely_long_after_and_a_drag_zooms(visit, server):
    old = entry("spike", day(4), (600, 60), (60, 60), (3600, 60), labels={"version": "1.3"})
    new = entry("spike", day(4), (600, 40), (60, 440), (3600, 40), labels={"version": "<i>1.4"})
    post(server, old, new)
    alarm = alarm_of(server, "spike", lambda alarm: alarm["outcome"])
    page = visit(server.url, {"alarm": alarm["id"]}, timezone_id="Asia/Kolkata")
    expect(
        page.get_by_text(re.compile(r"Rose from [\d.]+/s to [\d.]+/s at 5 Jan 2021, 05:(40:00|39:59)"))
    ).to_be_visible()
    expect(page.locator("main > .explanation")).to_have_text(re.compile(r"\d+% of it is version=<i>1.4"))
    expect(page.locator("[data-key=breakdown] .key")).to_have_text(["<i>1.4", "1.3"])
    flags = page.locator("[data-key=rates] .flag")
    expect(flags).to_have_text([re.compile("\N{MULTIPLICATION SIGN}[456]"), "Recovered"])

    start, end = (mark.bounding_box() for mark in page.locator("[data-key=rate] .mark").all())
    assert page.locator("[data-key=breakdown] .mark").first.bounding_box()["x"] == start["x"]
    page.mouse.move((start["x"] + end["x"]) / 2, start["y"] + 90)
    expect(page.locator(".tip").first).to_contain_text(re.compile(r"for 1s\s*Measured [456]\d\d/s"))
    page.mouse.down()
    page.mouse.move(start["x"] - 30, start["y"] + 90)
    page.mouse.up()
    expect(flags).to_have_count(1)
    page.reload()
    page.get_by_role("button", name="Reset zoom").click()
    expect(flags).to_have_count(2)


def test_a_long_alarm_can_be_seen_up_to_now_and_a_week_later_at_its_end(visit, server):
    post(server, entry("long", day(20), (600, 300), (4000, 60)))
    page = visit(server.url, {"incident": alarm_of(server, "long")["incident"]})
    tip, chart = page.locator(".tip"), page.get_by_role("group", name="Chart.")
    page.get_by_role("link", name="Until now").click()
    expect(page.get_by_role("link", name="Until now")).to_have_attribute("aria-current", "true")
    chart.press("End")
    expect(tip).to_contain_text("21 Jan 2021, 01:1")

    post(server, entry("long", day(20) + 4600, (600, 300)))
    alarm_of(server, "long", lambda alarm: alarm["outcome"])
    server.http.post("/v1/advance", json={"stream": "long", "time": day(27)}).raise_for_status()
    page.goto(f"{server.url}/#alarm={alarm_of(server, 'long')['id']}")
    page.get_by_role("link", name="End", exact=True).click()
    expect(page.locator(".flag")).to_have_text(["Recovered"])
    chart.press("End")
    expect(tip).to_contain_text("for 1s")
    page.keyboard.press("+")
    expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()


def test_one_search_and_a_state_filter_work_on_incidents_alarms_and_streams(visit, server):
    raise_alarm(server, "sought.over", day(5))
    raise_alarm(server, "sought.open", day(6), length=33)
    post(server, *({"stream": f"sought.{number:02}", "time": 0} for number in range(30)))
    page = visit(server.url, {"page": "incidents"})
    expect(page.get_by_role("heading", name="Incidents")).to_be_visible()
    page.keyboard.press("/")
    page.keyboard.type("SOUGHT")
    for tab in ("Incidents", "Alarms"):
        page.get_by_role("navigation").get_by_role("link", name=tab).click()
        expect(rows(page, tab)).to_contain_text(["sought.open", "sought.over"])
        for state, name in {"Open": "sought.open", "Ended": "sought.over"}.items():
            page.get_by_role("link", name=state, exact=True).click()
            expect(rows(page, tab).get_by_role("link")).to_have_text([re.compile(name)])

    page.get_by_role("navigation").get_by_role("link", name="Streams").click()
    expect(stream_names(page)).to_have_text(["sought.open", *(f"sought.{number:02}" for number in range(24))])
    expect(page.get_by_role("row", name="sought.open")).to_contain_text("As of 7 Jan 2021")
    page.get_by_role("link", name="Next").press("Enter")
    expect(stream_names(page)).to_have_count(7)
    page.get_by_role("link", name="Warming up 30").click()
    expect(stream_names(page).first).to_have_text("sought.00")
    page.get_by_role("link", name="Alarmed 1").click()
    expect(stream_names(page)).to_have_text(["sought.open"])


def test_mutes_are_planned_listed_and_ended_also_those_set_on_a_stream(visit, server):
    server.http.put("/v1/streams/own-mute", json={"mute": "1h"})
    page = visit(server.url, {"page": "mutes"}, timezone_id="Asia/Kolkata")
    page.get_by_role("button", name="New mute").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Streams").fill("planned.*")
    dialog.get_by_role("combobox").select_option("")
    dialog.get_by_label("Reason").fill("new switch")
    dialog.get_by_label("From").fill("2100-01-01T05:30")
    dialog.get_by_label("Until").fill("2100-01-01T04:30")
    confirm(page, "Mute")
    expect(dialog.get_by_role("alert")).to_contain_text("Not changed")
    dialog.get_by_label("Until").fill("2100-01-01T06:30")
    confirm(page, "Mute")
    planned = rows(page, "Planned").filter(has_text="planned.*")
    expect(planned).to_contain_text("new switch")
    assert [(mute["from"], mute["until"]) for mute in mutes_of(server, "planned.*")] == [(4102444800, 4102448400)]

    for row, label in ((planned, "Remove"), (rows(page, "Muted now").filter(has_text="own-mute"), "Unmute")):
        row.get_by_role("button").click()
        confirm(page, label)
        expect(row).to_have_count(0)
    assert server.http.get("/v1/streams/own-mute").json()["muted_until"] is None


def test_any_name_stays_text_and_every_page_fits_a_phone(visit, server):
    name = "odd/../<img src=x onerror=alert(1)>?a=%41&b#c+*" + "W" * 140
    for stream in (name, name.replace("*", "other")):
        raise_alarm(server, stream, day(7), length=33)
    alarm = alarm_of(server, name, lambda alarm: alarm["stream"] == name)
    server.http.post("/v1/mutes", json={"match": name, "until": time.time() + 600, "reason": name}).raise_for_status()
    places = [{"page": tab, "search": "#c+"} for tab in ("now", "incidents", "alarms", "streams", "mutes")]
    page = visit(server.url, {"page": "service"}, **PHONE)
    for place in [*places, {"incident": alarm["incident"]}, {"alarm": alarm["id"]}, {"stream": name}]:
        page.evaluate(
            "(place) => { document.querySelector('main').replaceChildren(); location.hash = place }", urlencode(place)
        )
        expect(page.locator("main")).to_contain_text("<img src=x")
        assert page.evaluate("document.documentElement.scrollWidth") == 340, place
        assert page.locator("main img").count() == 0

    expect(rows(page, "Alarms").get_by_role("link")).to_have_text([name])


def test_a_link_to_what_is_gone_says_so(visit, server):
    page = visit(server.url, {"incident": 10**9})
    expect(page.get_by_text("There is no such incident")).to_be_visible()
    page.goto(f"{server.url}/#alarm=soon")
    expect(page.get_by_text("There is no such alarm")).to_be_visible()
