import { button, element } from "../dom.js";
import { vendorsOf } from "../wording.js";

const COLOURS = 6;

/** The class that colours a vendor, the same throughout one verdict. */
export const colourOf = (verdict, vendor) => {
  const names = [...new Set([...verdict.votes, ...verdict.attributions].map((one) => one.vendor))];
  return `vendor-${names.indexOf(vendor) % COLOURS}`;
};

/** The text in pieces, each with the vendors that hold it. Spans count code points, and strings do not. */
export function pieces(text, attributions) {
  const characters = Array.from(text);
  const exact = attributions.map((one) => one.verbatim_span).filter(Boolean);
  const edges = [...attributions.flatMap((one) => one.spans), ...exact].flat();
  const cuts = [...new Set([0, characters.length, ...edges.filter((at) => at < characters.length)])];
  cuts.sort((a, b) => a - b);
  return cuts.slice(1).map((end, at) => {
    const start = cuts[at];
    const holds = ([from, to]) => from <= start && end <= to;
    return {
      text: characters.slice(start, end).join(""),
      length: end - start,
      vendors: [...new Set(attributions.filter((one) => one.spans.some(holds)).map((one) => one.vendor))],
      isVerbatim: exact.some(holds),
    };
  });
}

/** How many characters are highlighted, and how many there are. */
export function cover(parts) {
  const total = (some) => some.reduce((sum, part) => sum + part.length, 0);
  return [total(parts.filter((part) => part.vendors.length)), total(parts)];
}

export function textBox(content, isNamed = false) {
  const attributes = { id: "passage", dir: "auto", tabindex: 0, role: "region", "aria-label": "The text as it was read" };
  return element("div", { ...attributes, class: isNamed ? "passage named" : "passage" }, content);
}

function jumps(starts) {
  const jump = (mark, at) => {
    const go = () => {
      mark.focus({ preventScroll: true });
      mark.scrollIntoView({ block: "nearest" });
    };
    return button({ "aria-label": `Go to passage ${at + 1}, of ${mark.dataset.vendors}` }, go, String(at + 1));
  };
  return element("p", { class: "jumps" }, element("span", { class: "quiet" }, "Go to passage"), starts.map(jump));
}

/** The text with its highlights, under a button for each. */
export function passage(verdict, parts) {
  const starts = [];
  const nodes = parts.map(({ text, vendors, isVerbatim }, at) => {
    if (!vendors.length) return isVerbatim ? element("span", { class: "verbatim" }, text) : text;
    const mark = element("mark", { class: vendors.length > 1 ? "vendor-shared" : colourOf(verdict, vendors[0]) }, text);
    mark.classList.toggle("verbatim", isVerbatim);
    if (String(parts[at - 1]?.vendors) !== String(vendors)) {
      mark.dataset.vendors = vendors.join(" + ");
      mark.tabIndex = -1;
      starts.push(mark);
    }
    return mark;
  });
  return [starts.length > 0 && jumps(starts), textBox(nodes, vendorsOf(verdict).length > 1)];
}
