// A batch on the page: its progress, its table, one text at a time, and the CSV and the report.

import * as api from "../api.js";
import { button, byId, element, save, tell } from "../dom.js";
import { readingCard, verdictCard } from "../verdict/card.js";
import { counted, number, sentence } from "../wording.js";
import { drawTable, focusRow, listed, setUpTable, showRows } from "./table.js";

let batch = null;
let running = null; // its AbortController
let opened = null; // the row that is shown, and the state that it was in

const decided = () => batch.rows.filter((row) => row.verdict);

function progress(done, texts) {
  const reading = `Reading file ${number(batch.fileCount - batch.files.length + 1)} of ${number(batch.fileCount)}. `;
  const audited = `${number(done)} of ${counted(texts, "text")} audited`;
  if (running && batch.delay) return `${audited}. Waiting, and will go on by itself (${batch.delay}).`;
  if (running) return `${batch.files.length ? reading : ""}${audited}…`;
  const unread = batch.inState("unread").length;
  const left = batch.files.length ? `, with ${counted(batch.files.length, "file")} still to read` : "";
  if (!batch.isFinished) return `Stopped at ${audited}${left}.`;
  return `${counted(done, "text")} audited${unread ? `, and ${number(unread)} not read` : ""}.`;
}

function draw() {
  const [done, texts] = [decided().length, batch.rows.length - batch.inState("unread").length];
  tell("batch-title", `${counted(texts, "text")} from ${counted(batch.fileCount, "file")}`);
  tell("batch-progress", progress(done, texts));
  byId("batch-progress").classList.toggle("busy", Boolean(running));
  Object.assign(byId("batch-bar"), { hidden: batch.isFinished, max: texts || 1, value: done });
  if (batch.isFinished && document.activeElement === byId("batch-toggle")) byId("batch-title").focus();
  Object.assign(byId("batch-toggle"), { hidden: batch.isFinished, textContent: running ? "Stop" : "Go on" });
  for (const kind of ["csv", "report"]) byId(`batch-${kind}`).ariaDisabled = done ? null : "true";
  byId("batch-coverage").hidden = !batch.inState("unmarked").length;
  drawTable();
  if (opened && opened.state !== opened.row.state) open(opened.row, byId("result").contains(document.activeElement));
}

async function run() {
  const [mine, control] = [batch, (running = new AbortController())];
  const redraw = () => batch === mine && draw();
  tell("batch-problem", "");
  draw();
  try {
    await mine.run(control.signal, redraw);
  } catch (error) {
    if (!control.signal.aborted) tell("batch-problem", sentence(error.message));
  }
  if (running === control) running = null;
  redraw();
}

function stop() {
  running?.abort();
  running = null;
}

function back() {
  const { row } = opened;
  opened = null;
  byId("result").replaceChildren();
  byId("batch").hidden = false;
  focusRow(row);
}

function open(row, takesFocus = true) {
  opened = { row, state: row.state };
  const texts = listed().filter((one) => one.text !== undefined);
  const at = texts.indexOf(row);
  const step = (name, to) => button({ "aria-disabled": String(at < 0 || !to) }, () => open(to), name);
  const steps = element(
    "div",
    { class: "actions steps" },
    button({}, back, "Back to the table"),
    element("span", { class: "quiet" }, at >= 0 && `${number(at + 1)} of ${number(texts.length)}`),
    step("Previous text", texts[at - 1]),
    step("Next text", texts[at + 1]),
  );
  byId("batch").hidden = true;
  byId("result").replaceChildren(steps, row.verdict ? verdictCard(row) : readingCard(row));
  if (!takesFocus) return;
  byId("headline").focus({ preventScroll: true });
  byId("result").scrollIntoView();
}

/** Whatever the filter, an export has every row, and a report lists those without a verdict as not audited. */
async function download(kind, name) {
  const mine = batch;
  const texts = decided().map(({ signed, text, origin, skipped }) => ({ signed, text, origin, skipped }));
  const undone = "the batch had not finished when this report was made";
  const unreadable = [...batch.rows.filter((row) => !row.verdict), ...batch.files].map((one) => ({
    place: (one.origin ?? one.place).toWellFormed(),
    reason: one.reason ?? undone,
  }));
  const missing = unreadable.length && kind === "csv";
  tell("batch-problem", "");
  tell("batch-saved", `Making ${name}…`);
  try {
    const content = await (await api.call(`v1/console/${kind}`, api.posting({ texts, unreadable }))).blob();
    if (batch !== mine) return;
    save(content, name);
    const rest = missing ? ` It has no row for the ${number(unreadable.length)} without a verdict.` : "";
    tell("batch-saved", `${name} has ${counted(texts.length, "text")}.${rest}`);
  } catch (error) {
    tell("batch-saved", "");
    tell("batch-problem", sentence(error.message));
  }
}

export function closeBatch() {
  stop();
  batch = opened = null;
  byId("batch").hidden = true;
  showRows([]);
}

export function showBatch(newBatch) {
  batch = newBatch;
  tell("batch-saved", "");
  showRows(batch.rows);
  byId("batch").hidden = false;
  run();
  byId("batch-title").focus({ preventScroll: true });
  byId("batch").scrollIntoView();
}

export function setUpDesk() {
  setUpTable(open);
  byId("batch-toggle").addEventListener("click", () => {
    if (!running) return run();
    stop();
    draw();
  });
  for (const [kind, name] of Object.entries({ csv: "credid-verdicts.csv", report: "credid-report.html" })) {
    byId(`batch-${kind}`).addEventListener("click", ({ target }) => target.ariaDisabled || download(kind, name));
  }
  byId("result").addEventListener("keydown", (event) => event.key === "Escape" && opened && back());
  addEventListener("beforeunload", (event) => running && event.preventDefault());
}
