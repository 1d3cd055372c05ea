export const OUTCOMES = {
  attributed: "Attributed",
  disputed: "Disputed",
  inconclusive: "Inconclusive",
  unmarked: "Unmarked",
  rejected: "Rejected",
};

/** Of a row in a batch, in the order that they sort in. */
export const STATES = { ...OUTCOMES, unread: "Not read", failed: "No verdict", sent: "Waiting", queued: "Not sent" };

export const VOTES = {
  match: "found its mark",
  no_match: "found no mark",
  silent: "did not answer in time",
  error: "gave no usable answer",
  refuted: "was contradicted by the third party's own check",
};

const list = (names) => new Intl.ListFormat("en").format(names);

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
export const number = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const vendorsOf = (verdict) => [...new Set(verdict.attributions.map((one) => one.vendor))].sort();
export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function percent(part, whole) {
  if (!whole) return "–";
  const rounded = Math.round((100 * part) / whole);
  if (rounded === 0 && part > 0) return "<1%";
  return rounded === 100 && part < whole ? ">99%" : `${rounded}%`;
}

export function headline(verdict) {
  const vendors = vendorsOf(verdict);
  switch (verdict.outcome) {
    case "attributed":
      return `This text carries the ${vendors.length > 1 ? "watermarks" : "watermark"} of ${list(vendors)}`;
    case "disputed":
      return "More than one vendor claims the same passage";
    case "unmarked":
      return "No watermark was found";
    default:
      return "This audit could not reach an answer";
  }
}

export const strength = (log10p) => (log10p <= -20 ? "Very strong" : log10p <= -10 ? "Strong" : "Above the threshold");

/** How the text stands to the reply that the vendor recorded. */
export function likeness({ verbatim, verbatim_span: span, verbatim_rests_on: restsOn }) {
  const late = restsOn === "vendor_after_audit" ? ", made after it may have seen this text" : "";
  const exact = `word for word as generated, by the vendor's own record${late}`;
  if (verbatim) return `The whole text is ${exact}`;
  if (span) return `Characters ${number(span[0] + 1)} to ${number(span[1])} are ${exact}`;
  if (verbatim === null) return "Not known: these words were not matched to a recorded reply";
  return "The text as a whole is not the recorded reply. Whether the passage itself was changed is not known";
}

export function keyNotes(found) {
  const state = found.key_exposed_at ? `has been exposed since ${moment(found.key_exposed_at)}` : "is public";
  return [
    found.key_origin === "vendor" && "The vendor brought this key, and the third party did not draw it",
    found.key_known && `The key ${state}: others could have made this mark`,
  ].filter(Boolean);
}

/** What weakens a verdict, for where it is shown in one row. */
export function cautions({ attributions, unchecked_vendors: unchecked }) {
  const notes = attributions.flatMap((one) => [
    one.assurance !== "recomputed" && `On ${one.vendor}'s signed word`,
    ...keyNotes(one).map((note) => `${note} (${one.vendor})`),
  ]);
  if (unchecked?.length) notes.push(`Not checked by the third party: ${unchecked.join(", ")}`);
  return [...new Set(notes.filter(Boolean))];
}

/** The readers' notes. A submitter may have put anything under that name. */
export const unreadOf = ({ metadata: { unread } }) =>
  Array.isArray(unread) ? unread.filter((note) => typeof note === "string") : [];

/** What the verdict shows, and what it does not. */
export function meaning(verdict) {
  switch (verdict.outcome) {
    case "attributed":
      if (verdict.attributions.some((one) => one.key_known)) {
        return [
          "The highlighted text was marked with the named vendor's key.",
          "That the vendor wrote it. A key found here is public, stolen or easy to guess, " +
            "so others could have made that mark.",
        ];
      }
      if (verdict.attributions.some((one) => one.key_origin === "vendor")) {
        return [
          "The highlighted text follows a key that the named vendor says it marks with.",
          "That the vendor chose its key without knowing this text. The chance given holds only if it did.",
        ];
      }
      return [
        verdict.attributions.every((one) => one.assurance === "recomputed")
          ? "The highlighted text, or most of it, was generated with the named vendor's secret key."
          : "The named vendor says, under its signature, that its model generated the highlighted text. " +
            "The third party could not confirm all of that by itself.",
        "Who asked for it, why, or whether it is true. " +
          (verdict.attributions.every((one) => one.verbatim || one.verbatim_span)
            ? "The edges of a highlight are estimates."
            : "It may have been edited since, and the edges of a highlight are estimates."),
      ];
    case "disputed":
      return [
        "The evidence points to more than one vendor, and none outranks the others.",
        "Which of them wrote the passage. One model may have rewritten another's text, or a claim may be false.",
      ];
    case "unmarked":
      return [
        "None of the enrolled vendors' watermarks could be found in this text.",
        "That a person wrote it. Other models leave no mark here, and heavy rewriting or translation removes one.",
      ];
    default:
      return [
        "Nothing, either way. A longer text, or a later audit under a new id, may get an answer.",
        "That the text is unmarked, or that a person wrote it.",
      ];
  }
}
