// Many texts on their way from files to verdicts. Each is a row, whose `state` is `queued`, `sent`, `unread`, `failed`
// or its verdict's outcome.

import * as api from "../api.js";
import { cover, pieces } from "../verdict/passage.js";
import { remember } from "../verdict/texts.js";
import { number } from "../wording.js";
import { readSome } from "./files.js";

const POLL_MS = 1000;
const REQUEST_BYTES = 3_000_000;

const bytesOf = (text) => new TextEncoder().encode(text).length;

export class Batch {
  rows = [];
  delay = "";
  #textBytes = 0;
  #texts = 0;

  constructor(files, limits, confidential) {
    Object.assign(this, { files, limits, confidential, fileCount: files.length });
  }

  inState = (...states) => this.rows.filter((row) => states.includes(row.state));

  get isFinished() {
    return !this.files.length && !this.inState("queued", "sent", "failed").length;
  }

  /** Reads the next few files. */
  async read(signal, onChange) {
    const { items, files_read: count } = await readSome(this.files, this.limits, signal, this.#delayed(onChange));
    signal.throwIfAborted();
    this.files.splice(0, count);
    for (const [at, item] of items.entries()) {
      if (item.reason) this.#add({ ...item, state: "unread" });
      else if (this.#hasRoomFor(item.text)) this.#add({ ...item, state: "queued" });
      else return this.#overflow(item, items.length - at - 1);
    }
    this.delay = "";
  }

  /** After a stop or a failure, it goes on where it was. */
  async run(signal, onChange) {
    for (const row of this.inState("failed")) Object.assign(row, { state: "queued", reason: undefined });
    while (this.files.length || this.inState("queued", "sent").length) {
      if (this.files.length) await this.read(signal, onChange);
      onChange();
      const hasSent = await this.#send(signal, onChange);
      if (hasSent) onChange();
      if (!this.files.length && !hasSent && this.inState("sent").length) await api.pause(POLL_MS, signal);
      await this.#collect(signal, onChange);
      this.delay = "";
      onChange();
    }
  }

  #add = (row) => this.rows.push({ ...row, number: this.rows.length });

  #delayed = (onChange) => (cause) => {
    this.delay = cause;
    onChange();
  };

  #hasRoomFor(text) {
    this.#textBytes += bytesOf(text);
    return ++this.#texts <= this.limits.texts && this.#textBytes <= this.limits.text_bytes;
  }

  #overflow({ origin }, textsLeft) {
    const limit = `a batch holds ${number(this.limits.texts)} texts and ${number(this.limits.text_bytes)} bytes of text`;
    const rest = `${number(textsLeft)} more texts and ${number(this.files.length)} more files`;
    const reason = `this, ${rest} were left out: ${limit}. Audit them as another batch, or use \`credid audit\``;
    this.#add({ place: origin, reason, state: "unread" });
    this.files = [];
  }

  async #post(path, value, signal, onChange) {
    const attempt = () => api.json(`v1/console/${path}`, api.posting(value, signal));
    return api.patiently(attempt, signal, this.#delayed(onChange));
  }

  async #send(signal, onChange) {
    const queued = this.inState("queued").slice(0, this.limits.sent);
    if (!queued.length || this.inState("sent").length + queued.length > this.limits.awaited) return false;
    const texts = [];
    let size = 0;
    for (const { id, text, metadata, confidential } of queued) {
      const one = { id, text, metadata, confidential: this.confidential || Boolean(confidential) };
      if ((size += bytesOf(JSON.stringify(one))) > REQUEST_BYTES && texts.length) break;
      texts.push(one);
    }
    let receipts;
    try {
      ({ receipts } = await this.#post("audits", { texts }, signal, onChange));
    } catch (error) {
      if (![400, 413].includes(error.status)) throw error;
      receipts = texts.map(() => ({ refused: error.message }));
    }
    receipts.forEach((receipt, at) =>
      Object.assign(queued[at], receipt.refused ? { state: "failed", reason: receipt.refused } : { state: "sent", receipt }),
    );
    return true;
  }

  async #collect(signal, onChange) {
    const sent = this.inState("sent");
    if (!sent.length) return;
    const { audits } = await this.#post("verdicts", { audits: sent.map((row) => row.receipt) }, signal, onChange);
    audits.forEach(({ status, signed }, at) => {
      const row = sent[at];
      if (status === "lost") Object.assign(row, { state: "failed", reason: "no verdict came in time" });
      if (status !== "decided") return;
      const verdict = JSON.parse(signed);
      const covered = verdict.attributions.length ? cover(pieces(row.text, verdict.attributions)) : null;
      Object.assign(row, { state: verdict.outcome, signed, verdict, covered });
      remember(verdict.text_sha256, row.text);
    });
  }
}
