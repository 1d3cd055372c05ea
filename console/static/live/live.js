import * as api from "../api.js";
import { examined, rateChart } from "./chart.js";
import { byId, element, quoted, table, tell } from "../dom.js";
import { OUTCOMES, number, percent, sentence, vendorsOf } from "../wording.js";

const REFRESH_MS = 2000;

let isPaused = false;
let isFetching = false;
let lastDrawn = "";

const nothing = (message) => element("p", { class: "quiet" }, message);

function totals(outcomes) {
  const all = examined(outcomes);
  const figures = {
    "Texts examined": number(all),
    "Detection rate": percent(outcomes.attributed ?? 0, all),
    Inconclusive: percent(outcomes.inconclusive ?? 0, all),
    Rejected: number(outcomes.rejected ?? 0),
  };
  return Object.entries(figures).map(([name, value]) =>
    element("div", { class: "card" }, element("dt", {}, name), element("dd", {}, value)),
  );
}

function models({ models: found, outcomes }) {
  if (!found.length) return nothing("No text was attributed in this period.");
  const all = examined(outcomes);
  const rows = found.map(({ vendor, model, count }) =>
    element(
      "li",
      {},
      element("p", { class: "between" }, element("strong", {}, vendor), percent(count, all)),
      element("meter", { max: all, value: count, "aria-label": `Texts attributed to ${vendor}` }),
      element("p", { class: "quiet" }, quoted(model), `, ${number(count)} of ${number(all)}`),
    ),
  );
  return element("ul", {}, rows);
}

function newest(verdicts) {
  if (!verdicts.length) return nothing("There are no verdicts in this period. Audit a text, and it appears here.");
  const rows = verdicts.map((verdict) => [
    new Date(verdict.decided_at).toLocaleTimeString(),
    element("span", { class: `outcome ${verdict.outcome}` }, OUTCOMES[verdict.outcome]),
    element("bdi", { title: verdict.id }, verdict.id),
    verdict.reason ?? vendorsOf(verdict).join(", "),
  ]);
  return table(["Time", "Outcome", "Id", "Vendor or reason"], rows);
}

function draw(activity) {
  if (!activity.is_live) tell("live-state", "The console cannot read Kafka now, so newer verdicts may be missing.");
  else if (activity.unchecked) tell("live-state", `Verdicts still to be checked and counted: ${number(activity.unchecked)}.`);
  else tell("live-state", "From every submitter, each with its signature checked.");
  // Drawing again would lose the reader's selection.
  if (lastDrawn === (lastDrawn = JSON.stringify(activity))) return;
  byId("totals").replaceChildren(...totals(activity.outcomes));
  byId("rate-chart").replaceChildren(rateChart(activity));
  byId("models").replaceChildren(models(activity));
  byId("newest").replaceChildren(newest(activity.verdicts));
}

export async function refreshLive() {
  if (isFetching || byId("live-view").hidden || document.hidden) return;
  isFetching = true;
  try {
    draw(await api.json(`v1/console/activity?minutes=${byId("period").value}`));
  } catch (error) {
    tell("live-state", sentence(error.message));
  } finally {
    isFetching = false;
  }
}

export function setUpLive() {
  setInterval(() => isPaused || refreshLive(), REFRESH_MS);
  addEventListener("caller-changed", () => {
    lastDrawn = "";
    for (const id of ["totals", "rate-chart", "models", "newest"]) byId(id).replaceChildren();
  });
  byId("period").addEventListener("change", refreshLive);
  byId("pause").addEventListener("click", ({ target }) => {
    isPaused = !isPaused;
    target.textContent = isPaused ? "Resume" : "Pause";
  });
}
