// The charts that an alarm keeps of its change.

import { breakdownChart } from "../charts/breakdown.js";
import { timeChart } from "../charts/chart.js";
import { rateChart } from "../charts/rates.js";
import { getStream, now, unlessMissing } from "../lib/api.js";
import { html } from "../lib/dom.js";
import { place, zoom } from "../lib/place.js";
import { blank, button, card, choices } from "./widgets.js";

const NO_SERIES = { start: 0, step: 1, rate: [] };
const SPARE_POINTS = 60;

const [REMEMBERED_SERIES, POINTS_A_SECOND] = [50, 200];
const remembered = new Map();

/** An ended alarm's series is read once. An open one's is read less often as it grows. */
export async function getAlarmSeries(get, { id, detected_at: detected, settled, outcome }, around) {
  const key = [id, detected, settled, outcome, around].join();
  const last = remembered.get(key);
  if (last && (outcome || now() - last.readAt < last.series.rate.length / POINTS_A_SECOND)) return last.series;
  const series = (await get(`v1/alarms/${id}/series`, { around }).catch(unlessMissing)) ?? NO_SERIES;
  remembered.set(key, { series, readAt: now() });
  if (remembered.size > REMEMBERED_SERIES) remembered.delete(remembered.keys().next().value);
  return series;
}

const rangeOf = ({ start, step, rate }) => [start, start + step * rate.length];

/** The rate by label ends when the alarm settles. It lines up with the other charts if it fills half of their time. */
function breakdownRange({ edges }, [from, to]) {
  const own = [Math.max(from, edges[0]), edges.at(-1)];
  return own[1] - own[0] >= (to - from) / 2 ? [from, to] : own;
}

export const zoomControl = () =>
  zoom.get() ? button(null, "Reset zoom", () => zoom.set(null), "small") : html("small", {}, "Drag to zoom");

/** Where an open alarm has outlasted the chart that it keeps, its stream's coarser series up to now. */
export async function getSeriesUntilNow(get, alarm, kept) {
  const isBeyond = (time) => time > rangeOf(kept)[1] + SPARE_POINTS * kept.step;
  if (alarm.outcome || !isBeyond(now())) return null;
  const stream = await getStream(get, alarm.stream);
  if (!stream || !isBeyond(stream.closed_until)) return null;
  return get("v1/series", { stream: alarm.stream, span: 1.3 * (stream.closed_until - alarm.time) });
}

/** Gives the `card`, the `range` of time that it shows, and whether that is `around` the end. */
export async function alarmCharts(get, alarm, heading) {
  const kept = await getAlarmSeries(get, alarm);
  const endIsCut = kept.rate.length > 0 && alarm.ended_at > rangeOf(kept)[1];
  const later = endIsCut ? await getAlarmSeries(get, alarm, "end") : await getSeriesUntilNow(get, alarm, kept);
  const around = later?.rate.length && (place().around === "end" || !kept.rate.length) ? "end" : null;
  const series = around ? later : kept;
  if (!series.rate.length) return { card: card("Charts", { heading }, blank("No chart was kept with this alarm.")) };

  const range = rangeOf(series);
  const { breakdown } = kept;
  const labelled = !around && breakdown?.values.length && breakdownRange(breakdown, range);
  const part = (text, value) => [text, { around: value, from: null, to: null }, value === around];
  const parts = choices("Part to show", [part("Start", null), part(endIsCut ? "End" : "Until now", "end")]);
  const rates = rateChart(series, [alarm], { rate: 230, difference: 100 }, { range });
  const charts = card(
    "Charts",
    {
      heading,
      aside: html("div", { class: "controls" }, zoomControl(), later?.rate.length && kept.rate.length && parts),
    },
    timeChart("rates", rates, zoom),
    labelled && timeChart("breakdown", breakdownChart(breakdown, [alarm], { ...rates, range: labelled }), zoom),
  );
  return { card: charts, range: zoom.get() ?? range, around };
}
