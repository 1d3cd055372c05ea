import * as api from "./api.js";
import { button, byId, element, quoted, setUpPager, showPage, table, tell } from "./dom.js";
import { verdictCard } from "./verdict/card.js";
import { digestOf, recall, remember } from "./verdict/texts.js";
import { OUTCOMES, cautions, counted, moment, sentence, unreadOf, vendorsOf } from "./wording.js";

const TYPING_MS = 300;
const NAMES = { ...OUTCOMES, pending: "No verdict" };

let request = new AbortController();
let start = 0;
let pageSize = 0;
let opener = null;

function close() {
  byId("history-detail").replaceChildren();
  byId("history-list").hidden = false;
}

function back() {
  close();
  opener.focus();
}

function askForText(verdict, onText) {
  const box = element("textarea", { rows: 4, dir: "auto", spellcheck: false, "aria-label": "The text of this audit" });
  const problem = element("p", { class: "problem", role: "alert" });
  const check = async () => {
    // A text area rewrites line ends.
    for (const text of [box.value, box.value.replaceAll("\n", "\r\n")]) {
      if ((await digestOf(text)) !== verdict.text_sha256) continue;
      remember(verdict.text_sha256, text);
      return onText();
    }
    problem.textContent = "That is not exactly the text that was audited.";
  };
  const why = "The console keeps no text. To see it with its highlights, audit the same file again, or paste it here.";
  const actions = element("div", { class: "actions" }, button({}, check, "Show the highlights"));
  return element("div", { class: "asking" }, element("p", { class: "quiet" }, why), box, actions, problem);
}

function open(signed, verdict) {
  const text = recall(verdict.text_sha256);
  const card = verdictCard({ signed, verdict, text }, askForText(verdict, () => open(signed, verdict)));
  // The ids belong to the card of the audit view.
  for (const node of card.querySelectorAll("[id]")) node.removeAttribute("id");
  byId("history-list").hidden = true;
  const steps = element("div", { class: "actions steps" }, button({}, back, "Back to the history"));
  byId("history-detail").replaceChildren(steps, card);
  card.querySelector("h2").focus();
}

function cells({ id, sent_at: sentAt, signed }) {
  const verdict = JSON.parse(signed);
  const outcome = verdict?.outcome ?? "pending";
  const show = () => {
    opener = name;
    open(signed, verdict);
  };
  const name = verdict ? button({ class: "link" }, show, quoted(id)) : quoted(id);
  const partly = verdict && unreadOf(verdict).length > 0 && "Part of the file was not read";
  const notes = verdict ? [vendorsOf(verdict).join(", "), verdict.reason, ...cautions(verdict), partly] : [];
  const pill = element("span", { class: `outcome ${outcome}` }, NAMES[outcome]);
  return [moment(1000 * sentAt), pill, name, notes.filter(Boolean).join(". ")];
}

function draw({ total, audits, page, days }, isFiltered) {
  pageSize = page;
  const none = isFiltered ? "No audit matches." : "You have no audits yet. Audit a text, and it appears here.";
  tell("history-state", total ? `${counted(total, "audit")}${isFiltered ? " found" : ""}.` : days ? none : "");
  const kept = `What your token sent in the last ${counted(days, "day")}. The console keeps ids and verdicts, and no text.`;
  tell("history-lead", days ? kept : "This console keeps no history.");
  const headings = ["Sent", "Outcome", "Id", "Vendor or reason"];
  byId("history-rows").replaceChildren(total ? table(headings, audits.map(cells)) : "");
  byId("history-clear").hidden = !total;
  showPage("history-pager", start, page, total);
}

async function load(from) {
  request.abort();
  const { signal } = (request = new AbortController());
  const [query, outcome] = [byId("history-search").value, byId("history-outcome").value];
  start = from;
  tell("history-problem", "");
  try {
    const found = await api.json(`v1/console/history?${new URLSearchParams({ query, outcome, start })}`, { signal });
    draw(found, Boolean(query || outcome));
  } catch (error) {
    if (!signal.aborted) tell("history-problem", sentence(error.message));
  }
}

async function clear() {
  if (!confirm("Delete your whole history from this console? Verdicts that you have downloaded stay valid.")) return;
  try {
    await api.call("v1/console/history", { method: "DELETE" });
  } catch (error) {
    return tell("history-problem", sentence(error.message));
  }
  byId("history-search").focus();
  await load(0);
}

export function showHistory() {
  close();
  load(0);
}

export function setUpHistory() {
  let typing;
  byId("history-outcome").append(...Object.entries(NAMES).map(([value, name]) => element("option", { value }, name)));
  byId("history-outcome").addEventListener("change", () => load(0));
  byId("history-search").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => load(0), TYPING_MS);
  });
  byId("history-clear").addEventListener("click", clear);
  byId("history-detail").addEventListener("keydown", (event) => event.key === "Escape" && back());
  setUpPager("history-pager", (step) => load(start + step * pageSize));
  addEventListener("caller-changed", () => {
    request.abort();
    close();
    byId("history-rows").replaceChildren();
    byId("history-search").value = "";
  });
}
