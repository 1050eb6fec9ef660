// What the person on call can do: acknowledge, accept and mute.

import { now, reader, send } from "../lib/api.js";
import { html, show } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { ask, field, input, select } from "./dialog.js";
import { button, name, notice } from "./widgets.js";

const NAME_KEY = "ratejump name";
const MUTE_SECONDS = { "15 minutes": 900, "1 hour": 3600, "4 hours": 14400, "1 day": 86400, "1 week": 604800 };

export const acknowledgeButton = (incident, kind) =>
  incident.state === "open" &&
  !incident.acknowledged &&
  button("person", "Acknowledge", () => acknowledge(incident), kind);

function acknowledge({ id }) {
  ask({
    title: `Acknowledge incident #${id}`,
    lead: "Others see that you are working on it, and reminders stop. It stays open until its streams recover.",
    body: [
      field("Your name", input("by", { value: localStorage.getItem(NAME_KEY), placeholder: "Optional" })),
      field("Note", input("note", { placeholder: "Optional" })),
    ],
    confirm: "Acknowledge",
    async send(form) {
      const [by, note] = [form.by, form.note].map((control) => control.value.trim() || undefined);
      await send("POST", `v1/incidents/${id}/acknowledge`, { by, note });
      localStorage.setItem(NAME_KEY, by ?? "");
    },
  });
}

function silenceWarning(alarms) {
  const silent = alarms.find((alarm) => alarm.kind === "silence" && !alarm.outcome);
  return (
    silent &&
    notice("warn", "silent", name(silent.stream), " is silent. If you accept, its silence counts as normal.")
  );
}

/** `path` is that of an incident or an alarm. `streams` of its streams are still open, and `alarms` stand out. */
export const acceptButton = (path, streams, alarms) =>
  button("tick", "Accept", () =>
    ask({
      title: streams > 1 ? `Accept the new rates of ${format.count(streams, "stream")}?` : "Accept the new rate?",
      lead:
        `Do this when the change was intended. ${streams > 1 ? "Their alarms end" : "The alarm ends"}, ` +
        "and the new rate counts as normal from now on. You cannot undo this.",
      body: [silenceWarning(alarms)],
      confirm: "Accept as normal",
      send: () => send("POST", `${path}/accept`, {}),
    }),
  );

/** `match` is the glob to offer. */
export function mute(match) {
  const covered = html("span");
  const lengths = [
    ...Object.entries(MUTE_SECONDS).map(([label, seconds]) => [seconds, label]),
    ["", "A planned time…"],
  ];
  const planned = ["From", "Until"].map((label) =>
    field(label, input(label.toLowerCase(), { type: "datetime-local", required: "" })),
  );
  const form = ask({
    title: "Mute",
    lead: "Nobody is notified about these streams. Their alarms still show here, and a fault that outlasts the mute is told then.",
    body: [
      field("Streams", input("match", { value: match, required: "", placeholder: "web-3.*" }), covered),
      field("For", select("seconds", lengths)),
      html("div", { class: "fields" }, planned),
      field("Reason", input("reason", { placeholder: "Optional" })),
    ],
    confirm: "Mute",
    send({ match, seconds, from, until, reason }) {
      const span = seconds.value
        ? { until: now() + Number(seconds.value) }
        : { from: new Date(from.value) / 1000, until: new Date(until.value) / 1000 };
      return send("POST", "v1/mutes", { match: match.value.trim(), ...span, reason: reason.value.trim() || undefined });
    },
  });
  const { match: glob, seconds } = form.elements;
  seconds.value = MUTE_SECONDS["1 hour"];
  seconds.oninput = () => {
    planned[0].parentNode.hidden = Boolean(seconds.value);
    for (const label of planned) label.control.disabled = Boolean(seconds.value);
  };
  glob.oninput = async () => {
    const stream = glob.value.trim();
    const page = stream && (await reader()("v1/streams", { stream, limit: 1 }).catch(() => null));
    if (stream !== glob.value.trim()) return;
    show(
      covered,
      "A name, or a glob in which * is any text. ",
      page && `It matches ${format.count(page.total, "stream")} now.`,
    );
  };
  seconds.oninput();
  glob.oninput();
}

export const muteButton = (match) => button("muted", "Mute", () => mute(match));
