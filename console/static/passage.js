import { element } from "./dom.js";
import { vendorsOf } from "./wording.js";

const COLOURS = 6;

/** The class that colours a vendor, the same throughout one verdict. */
export const colourOf = (verdict, vendor) => {
  const names = [...new Set([...verdict.votes, ...verdict.attributions].map((one) => one.vendor))];
  return `vendor-${names.indexOf(vendor) % COLOURS}`;
};

/** The text in pieces, each with the vendors that hold it. Spans count code points, and strings do not. */
export function pieces(text, attributions) {
  const characters = Array.from(text);
  const cuts = [...new Set([0, characters.length, ...attributions.flatMap((one) => one.spans.flat())])];
  cuts.sort((a, b) => a - b);
  return cuts.slice(1).map((end, at) => {
    const start = cuts[at];
    const holders = attributions.filter((one) => one.spans.some(([from, to]) => from <= start && end <= to));
    return {
      text: characters.slice(start, end).join(""),
      length: end - start,
      vendors: [...new Set(holders.map((one) => one.vendor))],
    };
  });
}

export function passage(verdict, parts) {
  const nodes = parts.map(({ text, vendors }) => {
    if (!vendors.length) return text;
    const colour = vendors.length > 1 ? "vendor-shared" : colourOf(verdict, vendors[0]);
    return element("mark", { class: colour, "data-vendors": vendors.join(" + ") }, text);
  });
  const attributes = { id: "passage", dir: "auto", tabindex: 0, role: "region", "aria-label": "The audited text" };
  return element("div", { ...attributes, class: vendorsOf(verdict).length > 1 ? "named" : "" }, nodes);
}
