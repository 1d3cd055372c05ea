import * as api from "./api.js";
import { byId, element, quoted, table, tell } from "./dom.js";
import { counted, moment, sentence } from "./wording.js";

function cells({ vendor, model, version, since, assurance, obstacle }) {
  const how = assurance === "recomputed" ? "the third party itself" : "the vendor's word, so perhaps not in a confidential audit";
  return [
    element("strong", {}, quoted(vendor)),
    element("span", { class: `outcome ${obstacle ? "inconclusive" : "attributed"}` }, obstacle ? "Not now" : "Covered"),
    [quoted(model), ", version ", quoted(version)],
    since ? [element("span", { class: "narrow" }, "Marked since "), moment(since)] : "Nothing marked yet",
    sentence(obstacle ?? `found by ${how}`),
  ];
}

export async function showCoverage() {
  tell("coverage-problem", "");
  tell("coverage-state", "Asking the third party…");
  byId("coverage-rows").replaceChildren();
  try {
    const { at, models } = await api.json("v1/coverage");
    const found = models.filter((one) => !one.obstacle);
    const vendors = counted(new Set(found.map((one) => one.vendor)).size, "vendor");
    const count = found.length ? `${counted(found.length, "model")} of ${vendors}` : "No model";
    tell("coverage-state", `${count} can be detected, as of ${moment(at)}.`);
    const headings = ["Vendor", "Status", "Model", "Marked since", "Detection"];
    byId("coverage-rows").replaceChildren(models.length ? table(headings, models.map(cells)) : "");
  } catch (error) {
    tell("coverage-state", "");
    tell("coverage-problem", sentence(error.message));
  }
}
