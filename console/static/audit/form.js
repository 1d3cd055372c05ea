import * as api from "../api.js";
import { byId } from "../dom.js";
import { verdictCard } from "../verdict/card.js";
import { remember } from "../verdict/texts.js";
import { counted, sentence } from "../wording.js";
import { Batch } from "./batch.js";
import { closeBatch, setUpDesk, showBatch } from "./desk.js";
import { chosen, dropped } from "./files.js";

let abilities = {};
let task = new AbortController();
// A text area rewrites line ends. Until it is edited, a file's text is audited as the file has it.
let loaded = null;

function say(message, isBusy = false) {
  byId("progress").textContent = message;
  byId("progress").classList.toggle("busy", isBusy);
}

/** One thing at a time: a new task ends the last, so a late answer never lands beside another text. */
async function perform(work) {
  task.abort();
  const { signal } = (task = new AbortController());
  byId("problem").textContent = "";
  byId("result").replaceChildren();
  closeBatch();
  try {
    await work(signal);
  } catch (error) {
    if (signal.aborted) return;
    say("");
    byId("problem").textContent = sentence(error.message);
  }
}

function fill({ text, id = "", metadata = {}, confidential = false, origin, skipped, labels }) {
  if (confidential) byId("confidential").checked = true;
  byId("text").value = text;
  byId("id").value = id;
  byId("metadata").value = Object.keys(metadata).length ? JSON.stringify(metadata) : "";
  loaded = { text, origin, skipped, labels };
}

function requestBody(text) {
  const metadata = byId("metadata").value.trim() || "{}";
  try {
    JSON.parse(metadata);
  } catch {
    byId("extras").open = true;
    throw new Error('the metadata must be a JSON object, such as {"case": 17}');
  }
  // As typed: parsing would silently round its large numbers.
  const fields = JSON.stringify({ id: byId("id").value, text, confidential: byId("confidential").checked });
  return `${fields.slice(0, -1)}, "metadata": ${metadata}}`;
}

async function auditText(signal, note = "") {
  const text = loaded?.text ?? byId("text").value;
  if (!text.trim()) throw new Error("paste a text, or choose a file");
  const [body, reading] = [requestBody(text), loaded];
  say(byId("confidential").checked ? "Checking, without the vendors…" : "Asking the vendors…", true);
  const signed = await api.audit(body, signal, (cause) => say(`Still waiting: ${cause}…`, true));
  const verdict = JSON.parse(signed);
  signal.throwIfAborted();
  remember(verdict.text_sha256, text);
  byId("result").replaceChildren(verdictCard({ ...reading, signed, verdict, text }));
  say(note);
  byId("headline").focus({ preventScroll: true });
  byId("result").scrollIntoView({ block: "nearest" });
}

/** One file with one text is audited as if it had been pasted. Anything more is a batch. */
async function openFiles(files, signal) {
  if (!files.length) throw new Error("the folder holds no files, or only hidden ones");
  const batch = new Batch(files, abilities.batch, byId("confidential").checked);
  say(files.length > 1 ? `Reading ${counted(files.length, "file")}…` : "Reading the file…", true);
  await batch.read(signal, () => say(`Still waiting: ${batch.delay}…`, true));
  if (batch.fileCount === 1 && batch.rows.length === 1) {
    const [only] = batch.rows;
    if (only.reason) throw new Error(`could not read ${only.place}: ${only.reason}`);
    fill(only);
    return auditText(signal);
  }
  say("");
  showBatch(batch);
}

async function trySample(signal) {
  say("A local model is loading and writing. This can take a minute…", true);
  const sample = await api.json("v1/console/samples", { method: "POST", signal });
  fill(sample);
  const note = `This sample is from ${sample.vendor}. Edit it and audit again, to see what the mark survives.`;
  await auditText(signal, note);
}

function acceptDrops() {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("audit-form").classList.add("dropping");
  });
  addEventListener("dragleave", () => byId("audit-form").classList.remove("dropping"));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("audit-form").classList.remove("dropping");
    if (!abilities.batch) return;
    const files = dropped(event.dataTransfer, abilities.batch);
    location.hash = "audit";
    perform(async (signal) => openFiles(await files, signal));
  });
}

export function offer(consoleAbilities) {
  abilities = consoleAbilities;
  byId("sample").hidden = !abilities.samples;
}

export function setUpAudit() {
  byId("audit-form").addEventListener("submit", (event) => {
    event.preventDefault();
    perform(auditText);
  });
  byId("text").addEventListener("input", () => {
    // Another text must not go out under a file's name and metadata, unseen.
    if (loaded !== null && !byId("extras").open) byId("id").value = byId("metadata").value = "";
    loaded = null;
  });
  byId("text").addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("audit-form").requestSubmit();
  });
  for (const [opener, input] of Object.entries({ choose: "file", "choose-folder": "folder" })) {
    byId(opener).addEventListener("click", () => byId(input).click());
    byId(input).addEventListener("change", ({ target }) => {
      const files = [...target.files];
      target.value = "";
      if (files.length) perform((signal) => openFiles(chosen(files, abilities.batch), signal));
    });
  }
  byId("sample").addEventListener("click", async ({ target }) => {
    // Not `disabled`, which would drop the keyboard's focus.
    if (target.ariaDisabled) return;
    target.ariaDisabled = "true";
    await perform(trySample);
    target.ariaDisabled = null;
  });
  addEventListener("caller-changed", () =>
    perform(() => {
      byId("audit-form").reset();
      loaded = null;
      say("");
    }),
  );
  acceptDrops();
  setUpDesk();
}
