import { element, quoted, save } from "../dom.js";
import { OUTCOMES, STATES, VOTES, headline, keyNotes, likeness, meaning, moment } from "../wording.js";
import { percent, sentence, strength, unreadOf } from "../wording.js";
import { colourOf, cover, passage, pieces, textBox } from "./passage.js";

const FULL_SCALE = 40; // minus log10 p at the end of the bar

const facts = (rows) =>
  element(
    "dl",
    { class: "facts" },
    rows.filter(([, value]) => value).map(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
  );

const section = (title, ...content) => element("section", {}, element("h3", {}, title), content);

function evidence(verdict, found) {
  const vendor = element("span", { class: `tag ${colourOf(verdict, found.vendor)}` }, found.vendor);
  const power = Math.floor(-found.log10_p);
  return element(
    "div",
    { class: "evidence" },
    element("p", { class: "between" }, element("strong", {}, strength(found.log10_p)), vendor),
    element("meter", { max: FULL_SCALE, value: power, "aria-label": "Strength of the evidence" }),
    element(
      "p",
      {},
      "The chance that text made without this vendor's key scores so well is at most 1\u00a0in\u00a010",
      element("span", { class: "unseen" }, " to the power "),
      element("sup", {}, String(power)),
      ".",
    ),
    facts([
      ["Model", [quoted(found.model), ", version ", quoted(found.version)]],
      ["Checked", found.assurance === "recomputed" ? "Recomputed by the third party" : "On the vendor's signed word"],
      ["Wording", likeness(found)],
      ["Seed issued", found.issued_at && moment(found.issued_at)],
      ["Generation", found.generation_id ? element("code", {}, found.generation_id) : "Not known"],
      ["Key", keyNotes(found).join(". ")],
    ]),
  );
}

function votes(verdict) {
  const none = verdict.confidential ? "This audit was confidential: no vendor got the text." : "No vendor was asked.";
  if (!verdict.votes.length) return element("p", { class: "quiet" }, none);
  const rows = verdict.votes.map(({ vendor, status }) =>
    element("li", { class: `vote ${status}` }, element("strong", {}, vendor), " ", VOTES[status]),
  );
  return element("ul", { id: "votes" }, rows);
}

function summary(verdict, parts) {
  if (verdict.reason) return sentence(verdict.reason);
  if (!verdict.attributions.length) {
    const chance = `${Math.min(Math.floor(100 * verdict.power), 99)}%`;
    const power = verdict.power ? ` A marked reply like this one is found about ${chance} of the time.` : "";
    const coverage = element("a", { href: "#coverage" }, "which models can be detected");
    return [`That does not say who or what wrote it.${power} See `, coverage, "."];
  }
  if (!parts) return "";
  const underline = parts.some((part) => part.isVerbatim) ? " What is underlined is word for word as generated." : "";
  return `The highlights cover ${percent(...cover(parts))} of the text.${underline}`;
}

const skippedNotes = (notes) =>
  notes.length > 0 &&
  element(
    "div",
    { class: "caution" },
    "Not read, so a verdict says nothing about it:",
    element("ul", {}, notes.map((note) => element("li", {}, quoted(note)))),
  );

function source(origin, labels) {
  const rest = labels?.length > 0 && `. Left out, as too short to carry a mark: ${labels.join(", ")}`;
  return origin && element("p", { class: "quiet source" }, "Read from ", quoted(origin), rest);
}

function downloadLink(signed, name) {
  const link = element("a", { id: "download", class: "button", href: "#", download: name }, "Download the signed verdict");
  link.addEventListener("click", (event) => {
    event.preventDefault();
    save(new Blob([signed], { type: "application/json" }), name);
  });
  return link;
}

/** A text of a batch that has no verdict yet: what was read, and what was not. */
export const readingCard = ({ id, state, reason, text, origin, skipped, labels }) =>
  element(
    "article",
    { class: "card verdict" },
    element("span", { class: `outcome ${state}` }, STATES[state]),
    element("h2", { id: "headline", tabindex: -1 }, quoted(id)),
    element("p", { class: "lead" }, reason ? sentence(reason) : "This is what was read. It has no verdict yet."),
    skippedNotes(skipped),
    source(origin, labels),
    textBox(text),
  );

/** `signed` is saved as it came, and never written again from `verdict`. With no `text`, `inItsPlace` is shown. */
export function verdictCard({ signed, verdict, text, origin, skipped, labels }, inItsPlace) {
  const parts = text === undefined ? null : pieces(text, verdict.attributions);
  const findings = verdict.attributions.toSorted((one, other) => one.spans[0]?.[0] - other.spans[0]?.[0]);
  const [shows, doesNotShow] = meaning(verdict);
  const metadata = Object.keys(verdict.metadata).length ? JSON.stringify(verdict.metadata) : null;
  return element(
    "article",
    { class: `card verdict ${verdict.outcome}` },
    element("span", { class: `outcome ${verdict.outcome}` }, OUTCOMES[verdict.outcome]),
    element("h2", { id: "headline", tabindex: -1 }, headline(verdict)),
    element("p", { class: "lead" }, summary(verdict, parts)),
    skippedNotes(skipped?.length ? skipped : unreadOf(verdict)),
    element(
      "div",
      { class: "columns" },
      element(
        "div",
        {},
        source(origin, labels),
        parts ? passage(verdict, parts) : inItsPlace,
        element(
          "div",
          { class: "pair" },
          section("What this shows", element("p", {}, shows)),
          section("What it does not show", element("p", {}, doesNotShow)),
        ),
      ),
      element(
        "div",
        { class: "findings" },
        findings.length > 0 && section("Evidence", findings.map((found) => evidence(verdict, found))),
        section("How the vendors voted", votes(verdict)),
        verdict.unchecked_vendors &&
          section("Not checked by the third party", element("p", {}, verdict.unchecked_vendors.join(", "))),
      ),
    ),
    element(
      "footer",
      {},
      facts([
        ["Id", element("bdi", { id: "verdict-id" }, verdict.id)],
        ["Metadata", metadata && element("bdi", { id: "verdict-metadata" }, metadata)],
        ["Signed", [moment(verdict.decided_at), ". Check it offline with ", element("code", {}, "credid verify"), "."]],
      ]),
      downloadLink(signed, `verdict-${verdict.text_sha256.slice(0, 12)}.json`),
    ),
  );
}
