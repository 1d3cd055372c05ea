import * as api from "./api.js";
import { byId, element, quoted } from "./dom.js";
import { verdictCard } from "./verdict.js";
import { number, sentence } from "./wording.js";

let abilities = {};
let task = new AbortController();
let download = null;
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
  try {
    await work(signal);
  } catch (error) {
    if (signal.aborted) return;
    say("");
    byId("problem").textContent = sentence(error.message);
  }
}

function fill({ text, id = "", metadata = {}, confidential = false }) {
  if (confidential) byId("confidential").checked = true;
  byId("text").value = text;
  byId("id").value = id;
  byId("metadata").value = Object.keys(metadata).length ? JSON.stringify(metadata) : "";
  loaded = text;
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
  const text = loaded ?? byId("text").value;
  if (!text.trim()) throw new Error("paste a text, or choose a file");
  const body = requestBody(text);
  say(byId("confidential").checked ? "Checking, without the vendors…" : "Asking the vendors…", true);
  const signed = await api.audit(body, signal, (cause) => say(`Still waiting: ${cause}…`, true));
  const verdict = JSON.parse(await signed.text());
  signal.throwIfAborted();
  URL.revokeObjectURL(download);
  download = URL.createObjectURL(signed);
  byId("result").replaceChildren(verdictCard(verdict, text, download));
  say(note);
  byId("headline").focus({ preventScroll: true });
  byId("result").scrollIntoView({ block: "nearest" });
}

function choice(item) {
  const preview = Array.from(item.text.slice(0, 300)).slice(0, 140).join("");
  const button = element("button", { type: "button" }, element("strong", {}, quoted(item.id)), " ", quoted(preview));
  button.addEventListener("click", () => {
    fill(item);
    perform(auditText);
  });
  return element("li", {}, button);
}

async function openFile(files, signal) {
  byId("choices").replaceChildren();
  if (files.length > 1) throw new Error("drop one file at a time");
  const [file] = files;
  if (file.size > abilities.file_bytes) {
    throw new Error(`the file has ${number(file.size)} bytes; the limit is ${number(abilities.file_bytes)}`);
  }
  say("Reading the file…", true);
  const query = new URLSearchParams({ name: file.name });
  const found = await api.json(`v1/console/files?${query}`, { method: "POST", body: file, signal });
  byId("problem").textContent = found.unreadable.join("\n");
  if (found.texts.length === 1 && !found.has_more) {
    fill(found.texts[0]);
    return auditText(signal);
  }
  byId("choices").replaceChildren(...found.texts.map(choice));
  if (found.has_more) say("Choose one of the file's first texts. The command `credid audit` takes them all at once.");
  else if (found.texts.length) say("The file holds several texts. Choose one.");
  else say(found.unreadable.length ? "" : "The file holds no text.");
}

async function trySample(signal) {
  byId("choices").replaceChildren();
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
    const files = [...event.dataTransfer.files];
    location.hash = "audit";
    perform((signal) => openFile(files, signal));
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
  byId("choose").addEventListener("click", () => byId("file").click());
  byId("file").addEventListener("change", ({ target }) => {
    const files = [...target.files];
    target.value = "";
    if (files.length) perform((signal) => openFile(files, signal));
  });
  byId("sample").addEventListener("click", async ({ target }) => {
    // Not `disabled`, which would drop the keyboard's focus.
    if (target.ariaDisabled) return;
    target.ariaDisabled = "true";
    await perform(trySample);
    target.ariaDisabled = null;
  });
  acceptDrops();
}
