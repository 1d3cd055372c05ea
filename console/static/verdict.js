import { element, quoted } from "./dom.js";
import { colourOf, passage, pieces } from "./passage.js";
import { OUTCOMES, VOTES, headline, meaning, moment, percent, sentence, strength } from "./wording.js";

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
  const wording = { true: "Word for word as generated", false: "Edited, cut or added to" }[found.verbatim];
  const late = found.verbatim_rests_on === "vendor_after_audit" ? ", made after it may have seen this text" : "";
  const exposure = found.key_exposed_at ? `Exposed since ${moment(found.key_exposed_at)}` : "Public";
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
      ["Wording", wording && `${wording}, by the vendor's own record${late}`],
      ["Seed issued", found.issued_at && moment(found.issued_at)],
      ["Generation", found.generation_id ? element("code", {}, found.generation_id) : "Not known"],
      ["Key", found.key_known && `${exposure}: others could have made this mark`],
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
    return `That does not say who or what wrote it.${power}`;
  }
  const total = (some) => some.reduce((sum, part) => sum + part.length, 0);
  const marked = parts.filter((part) => part.vendors.length);
  return `The highlights cover ${percent(total(marked), total(parts))} of the text.`;
}

/** `file` is a URL of the signed bytes, which are never parsed and written again. */
export function verdictCard(verdict, text, file) {
  const parts = pieces(text, verdict.attributions);
  const findings = verdict.attributions.toSorted((one, other) => one.spans[0]?.[0] - other.spans[0]?.[0]);
  const [shows, doesNotShow] = meaning(verdict);
  const metadata = Object.keys(verdict.metadata).length ? JSON.stringify(verdict.metadata) : null;
  const fileName = `verdict-${verdict.text_sha256.slice(0, 12)}.json`;
  return element(
    "article",
    { class: `card verdict ${verdict.outcome}` },
    element("span", { class: `outcome ${verdict.outcome}` }, OUTCOMES[verdict.outcome]),
    element("h2", { id: "headline", tabindex: -1 }, headline(verdict)),
    element("p", { class: "lead" }, summary(verdict, parts)),
    element(
      "div",
      { class: "columns" },
      element(
        "div",
        {},
        passage(verdict, parts),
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
      element("a", { id: "download", class: "button", href: file, download: fileName }, "Download the signed verdict"),
    ),
  );
}
