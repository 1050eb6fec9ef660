// One alarm: what changed, how it ended, and which other streams changed with it.

import { unlessMissing } from "../lib/api.js";
import { html } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { link, place } from "../lib/place.js";
import { KINDS, beganAt, happened, ratesOf, sizeOf } from "../lib/words.js";
import { acceptButton, acknowledgeButton, muteButton } from "../parts/actions.js";
import { alarmCharts } from "../parts/alarm-charts.js";
import { alarmBadge, alarmList } from "../parts/alarm-list.js";
import { explanation } from "../parts/explanation.js";
import { acknowledgement, lengthOf, timeTile } from "../parts/incident-list.js";
import { badge, card, columns, facts, missingPage, name, pageTitle, stack, tiles } from "../parts/widgets.js";

const OUTCOMES = {
  recovered: "The rate came back",
  accepted: "The new rate was taken as normal",
  expired: "Its stream was deleted, or began afresh",
};

function figures(alarm) {
  const { before, after, peak } = ratesOf(alarm);
  const { time, ended_at: end, direction } = alarm;
  const length = lengthOf({ started_at: time, ended_at: end });
  // The service hears of a new peak only with an alarm's next message.
  const peakSpan = end !== null ? "while it was open" : alarm.settled ? "in its first moments" : "so far";
  return tiles(
    timeTile("Began", time),
    end === null ? ["Open for", length, "not ended yet"] : ["Lasted", length, `ended ${format.time(end)}`],
    ["Change", sizeOf(alarm), `${before} to ${after}`, direction],
    [direction === "up" ? "Highest rate" : "Lowest rate", peak, peakSpan],
  );
}

function details(alarm) {
  const [earliest, latest] = alarm.time_range;
  return facts([
    ["Stream", html("a", { href: link({ stream: alarm.stream }) }, name(alarm.stream))],
    ["Kind", KINDS[alarm.kind]],
    ["Found", `${format.elapsed(alarm.detected_at - alarm.time)} after it began`],
    latest > earliest && ["Start known to", `±${format.duration((latest - earliest) / 2)}`],
    ["Figures", alarm.settled ? "Final" : "A first estimate"],
    alarm.outcome && ["Ending", OUTCOMES[alarm.outcome]],
  ]);
}

function othersCard(alarm, incident) {
  const others = incident.top.filter((other) => other.stream !== alarm.stream);
  const all = html(
    "a",
    { class: "more", href: link({ incident: incident.id }) },
    `See all ${format.whole(incident.streams)}`,
  );
  return others.length > 0 && card("Other streams in this incident", { aside: all }, alarmList(others));
}

export async function alarmPage(get) {
  const id = place().alarm;
  const alarm = /^\d+$/.test(id) && (await get(`v1/alarms/${id}`).catch(unlessMissing));
  if (!alarm) return missingPage(`Alarm #${id}`, "There is no such alarm. It may be older than the service keeps.");
  const [incident, charts] = await Promise.all([
    alarm.incident && get(`v1/incidents/${alarm.incident}`).catch(unlessMissing),
    alarmCharts(get, alarm, "Around the change"),
  ]);
  return {
    title: alarm.stream,
    content: [
      pageTitle({
        above: [
          `Alarm #${id}`,
          incident && " in ",
          incident && html("a", { href: link({ incident: incident.id }) }, `incident #${incident.id}`),
        ],
        title: alarm.stream,
        badges: [alarmBadge(alarm), alarm.muted && badge("muted", "Muted")],
        below: `${format.capital(happened(alarm))} at ${beganAt(alarm)}.`,
        actions: [
          incident && acknowledgeButton(incident, "primary"),
          !alarm.outcome && acceptButton(`v1/alarms/${id}`, 1, [alarm]),
          muteButton(alarm.stream),
        ],
      }),
      explanation(alarm.explanation),
      incident && acknowledgement(incident),
      figures(alarm),
      columns(
        "alarm-parts",
        charts.card,
        stack(card("Details", {}, details(alarm)), incident && othersCard(alarm, incident)),
      ),
    ],
  };
}
