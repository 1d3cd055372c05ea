import { element } from "../dom.js";
import { OUTCOMES, number, percent } from "../wording.js";

const STACK = ["attributed", "disputed", "inconclusive", "unmarked"]; // from the bottom

/** Rejected records were never examined, so no rate counts them. */
export const examined = (counts) => STACK.reduce((sum, outcome) => sum + (counts[outcome] ?? 0), 0);

const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });

function column(counts, startsAt) {
  const total = examined(counts);
  if (!total) return element("div", { class: "column" });
  const present = STACK.filter((outcome) => counts[outcome]);
  const shares = present.map((outcome) => `${percent(counts[outcome], total)} ${outcome}`).join(", ");
  const title = `${clock(startsAt)}: ${number(total)} examined, ${shares}`;
  const parts = present.map((outcome) => element("div", { class: outcome, style: { flexGrow: counts[outcome] } }));
  return element("div", { class: "column", role: "img", title }, parts);
}

/** A column for each step of time, divided by outcome. The attributed part's height is the detection rate. */
export function rateChart({ since, step_s: step, steps }) {
  const labels = (kind, texts) =>
    element("div", { class: kind, "aria-hidden": true }, texts.map((text) => element("span", {}, text)));
  return element(
    "div",
    { class: "chart" },
    labels("shares", ["100%", "50%", "0%"]),
    element("div", { class: "plot" }, steps.map((counts, at) => column(counts, since + at * step))),
    labels("times", [clock(since), clock(since + (step * steps.length) / 2), "now"]),
    element("div", { class: "legend" }, STACK.map((outcome) => element("span", { class: outcome }, OUTCOMES[outcome]))),
  );
}
