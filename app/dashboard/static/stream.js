// One stream's page: its state, figures, charts and alarms.

import { get, getStream, now } from "./api.js";
import { streamCharts } from "./charts.js";
import { html, mount, show } from "./dom.js";
import { alarmFeed } from "./feed.js";
import * as format from "./format.js";
import { amend, place } from "./place.js";
import { wireSettings } from "./settings.js";
import { badge, notice, tile } from "./widgets.js";

const DAY = 86400;
const SPANS = [0.05, 0.25, 1, 5, 15, 60, 300, 900, 3600, 6 * 3600, DAY, 7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY, 1825 * DAY];
const [FEWEST_BINS, USUAL_BINS, MOST_SPANS] = [30, 240, 6];
const WATCHED = { both: "rises and drops", up: "rises only", down: "drops only" };

/** The spans that suit the stream's bins, and the one that the address asks for or that shows its moment `at`. */
function chooseSpan({ settings, closed_until: until }) {
  const { bin, method, order, delta } = settings;
  const kept = method === "derivative" ? (order + 1) * delta + 512 * bin : Infinity;
  const useful = SPANS.filter((span, index) => span >= FEWEST_BINS * bin && !(SPANS[index - 1] >= kept));
  const spans = useful.length ? useful.slice(0, MOST_SPANS) : [USUAL_BINS * bin];
  const { span, at } = place();
  const wanted = Number(span) || Math.max(USUAL_BINS * bin, 1.2 * (until - at) || 0);
  return { spans, span: spans.find((span) => span >= wanted) ?? spans.at(-1) };
}

function tiles(stream) {
  if (!stream) return ["Rate", "Detectable jump", "Events", "Late events"].map((label) => tile(label));
  const { rate, detectable_jump: jump, closed_until: until, settings } = stream;
  const unit = format.rateUnit(rate, settings.bin);
  const share = jump < rate ? `${format.percent(jump / rate)} of the rate, ` : "";
  return [
    tile("Rate", until !== null && format.rate(rate, unit), until === null ? "no bin has closed" : `as of ${format.time(until)}`),
    jump === null
      ? tile("Detectable jump", null, stream.state === "warming" ? "known once warmed up" : "not known just now")
      : tile("Detectable jump", `about ${format.rate(jump, rate ? unit : undefined, 2)}`, share + WATCHED[settings.direction]),
    tile("Events", format.amount(stream.events, 4), `in ${format.duration(settings.bin)} bins, ${settings.method} method`),
    tile("Late events", format.amount(stream.late, 4), `bins wait ${format.duration(stream.lateness)}, ${stream.clock} clock`, stream.late ? "warn" : ""),
  ];
}

function notices({ state, note, fault, muted_until: muted }) {
  const lead = (text) => html("b", {}, `${text} `);
  return [
    state === "silent" && notice("bad", "silent", lead("Silent."), "Events have stopped coming."),
    note && notice("", state === "warming" ? "warming" : "note", state === "warming" && lead("Warming up."), note),
    fault && notice("warn", "alarmed", lead("The detector failed, and began afresh."), fault),
    muted && notice("", "muted", lead(`Muted until ${format.time(muted, 60)}.`), "It keeps learning and recording, and notifies nobody."),
  ];
}

export function streamPage(main, { refresh, onAlarm }) {
  const name = place().stream;
  const parts = mount(main, "stream-page");
  const follower = alarmFeed(parts.feed, name, onAlarm);
  const charts = streamCharts(parts);
  let stream = null;

  show(parts.name, name);
  wireSettings(parts, () => stream, refresh);
  parts.spans.onclick = ({ target }) => {
    if (!target.value) return;
    amend({ span: target.value, at: null });
    refresh();
  };

  function blank() {
    show(parts.badges, badge("unknown"));
    show(parts.tiles, ...tiles(null));
    show(parts.notices);
    show(parts.heading, "Out of date");
    parts.card.classList.add("stale");
  }

  function draw(series, { spans, span }) {
    const button = (value) => html("button", { value, "aria-pressed": value === span }, format.duration(value));
    const behind = stream.closed_until !== null && now() - stream.closed_until > span / 2 + stream.lateness;
    show(parts.badges, badge(stream.state), stream.muted_until && badge("muted"));
    show(parts.muteLabel, stream.muted_until ? "Unmute" : "Mute");
    show(parts.notices, ...notices(stream));
    show(parts.tiles, ...tiles(stream));
    show(parts.spans, ...spans.map(button));
    show(parts.heading, behind ? `${format.duration(span)} up to ${format.time(stream.closed_until)}` : `Last ${format.duration(span)}`);
    parts.card.classList.remove("stale");
    parts.nothing.hidden = series.rate.length > 0;
    parts.charts.hidden = !series.rate.length;
    if (series.rate.length) charts.draw(stream, series, span, follower.alarms);
  }

  return {
    title: name,
    follower,
    blank,
    leave: charts.destroy,

    async update(health, signal) {
      let found = true;
      try {
        stream = await getStream(name, signal);
        const choice = chooseSpan(stream);
        const series = await get("v1/series", { stream: name, span: choice.span }, signal);
        parts.card.hidden = false;
        draw(series, choice);
      } catch (error) {
        if (error.status !== 404) throw error;
        found = false;
        show(parts.badges);
        show(parts.notices, notice("", "note", "There is no stream of this name. It may have been deleted, or have expired."));
      }
      parts.card.hidden = parts.tiles.hidden = parts.actions.hidden = !found;
    },
  };
}
